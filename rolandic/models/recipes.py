"""Builds each recipe's scikit-learn pipeline."""

from typing import Any

from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import StandardScaler

from rolandic.models.estimators.csp import CSP, BandPower
from rolandic.models.estimators.lda import ShrinkageLDA
from rolandic.models.estimators.networks import ConvLSTM, EEGNet
from rolandic.models.estimators.selection import CorrelationFilter, MostInformative, SequentialSelector
from rolandic.models.estimators.spectral import PsdWavelet
from rolandic.models.estimators.stopping import BoostedTrees, Perceptron
from rolandic.models.estimators.tangent import TangentClassifier, scalp_smoother
from rolandic.models.inputs import InputSpace
from rolandic.models.prior import prior_coefficients
from rolandic.models.settings import Settings
from rolandic.recordings.montage import positions_cm

_ITERATIONS = 1000


def build_pipeline(settings: Settings, space: InputSpace) -> Pipeline:
    """The first of several steps makes the features; those between only scale and select them."""
    if settings.family == "tangent":
        prior = prior_coefficients(space)
        return Pipeline([("classifier", TangentClassifier(settings.logreg_c, _smoother(settings, space), prior))])
    if settings.features == "samples":
        return Pipeline([("classifier", _network(settings, space.plan.timing.rate_hz))])
    steps: list[tuple[str, Any]] = [("features", _features(settings, space)), ("scale", StandardScaler())]
    if settings.feature_share < 1:
        steps.append(("informative", MostInformative(settings.feature_share, settings.seed)))
    if settings.family == "bandpower":
        steps.append(("distinct", CorrelationFilter(settings.max_correlation)))
        steps.append(("sequential", SequentialSelector(settings.selected_features, settings.selection, settings.seed)))
    return Pipeline([*steps, ("classifier", _classifier(settings))])


def build_rest_detector(settings: Settings, space: InputSpace) -> Any:
    """A linear classifier of rest against imagery, on the recipe's own features."""
    if settings.family == "tangent":
        return TangentClassifier(settings.logreg_c, _smoother(settings, space))
    return ShrinkageLDA(balanced=True)


def _smoother(settings: Settings, space: InputSpace) -> Any:
    if not settings.smoothing_cm or not space.keeps_channels:
        return None
    return scalp_smoother(positions_cm(space.plan.channels), settings.smoothing_cm, space.plan.delays)


def _features(settings: Settings, space: InputSpace) -> Any:
    if settings.family == "csp":
        return CSP(settings.components, settings.shrinkage, settings.eigensolver)
    return BandPower() if settings.family == "bandpower" else PsdWavelet(space.plan.timing.rate_hz, settings.bands_hz)


def _classifier(settings: Settings) -> Any:
    if settings.classifier == "lda":
        return ShrinkageLDA(settings.lda_shrinkage, balanced=True)
    if settings.classifier == "logreg":
        return LogisticRegression(C=settings.logreg_c, class_weight="balanced", max_iter=_ITERATIONS)
    if settings.classifier == "mlp":
        return Perceptron(settings.hidden, settings.learning_rate, settings.epochs, settings.patience, settings.seed)
    if settings.classifier == "xgboost":
        return BoostedTrees(settings.trees, settings.depth, settings.learning_rate, settings.patience, settings.seed)
    from sklearn.ensemble import RandomForestClassifier

    return RandomForestClassifier(
        settings.trees, min_samples_leaf=3, class_weight="balanced", random_state=settings.seed
    )


def _network(settings: Settings, rate_hz: float) -> Any:
    schedule = (settings.dropout, settings.learning_rate, settings.epochs, settings.patience, settings.seed)
    return EEGNet(rate_hz, *schedule) if settings.family == "eegnet" else ConvLSTM(*schedule)
