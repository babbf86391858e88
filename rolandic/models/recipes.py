"""Builds each recipe's chain of estimators."""

from collections.abc import Iterator
from typing import Any

from rolandic.arrays import Array
from rolandic.models.chain import Chain
from rolandic.models.inputs import InputSpace
from rolandic.models.plain.csp import SpatialPatterns
from rolandic.models.plain.linear import Discriminant, Standardiser
from rolandic.models.prior import prior_coefficients
from rolandic.models.settings import Settings
from rolandic.recordings.montage import positions_cm

_ITERATIONS = 1000


def build_chain(settings: Settings, space: InputSpace) -> Chain:
    if settings.family == "tangent":
        return Chain(_tangent_classifier(settings, space, prior_coefficients(space)))
    if settings.features == "samples":
        return Chain(_network(settings, space.plan.timing.rate_hz))
    return Chain(_classifier(settings), _extractor(settings, space), [Standardiser(), *_selectors(settings)])


def build_rest_detector(settings: Settings, space: InputSpace) -> Any:
    """A linear classifier of rest against imagery, on the recipe's own features."""
    return _tangent_classifier(settings, space) if settings.family == "tangent" else Discriminant(balanced=True)


# Each part that needs scikit-learn is imported by the recipe that uses it, so that csp-lda loads none.


def _tangent_classifier(settings: Settings, space: InputSpace, prior: Array | None = None) -> Any:
    from rolandic.models.estimators.tangent import TangentClassifier, scalp_smoother

    smoother = None
    if settings.smoothing_cm and space.keeps_channels:
        smoother = scalp_smoother(positions_cm(space.plan.channels), settings.smoothing_cm, space.plan.delays)
    return TangentClassifier(settings.logreg_c, smoother, prior)


def _extractor(settings: Settings, space: InputSpace) -> Any:
    if settings.family == "csp":
        return SpatialPatterns(settings.components, settings.shrinkage, settings.eigensolver)
    from rolandic.models.estimators.csp import BandPower
    from rolandic.models.estimators.spectral import PsdWavelet

    return BandPower() if settings.family == "bandpower" else PsdWavelet(space.plan.timing.rate_hz, settings.bands_hz)


def _selectors(settings: Settings) -> Iterator[Any]:
    if settings.feature_share < 1:
        from rolandic.models.estimators.selection import MostInformative

        yield MostInformative(settings.feature_share, settings.seed)
    if settings.family == "bandpower":
        from rolandic.models.estimators.selection import CorrelationFilter, SequentialSelector

        yield CorrelationFilter(settings.max_correlation)
        yield SequentialSelector(settings.selected_features, settings.selection, settings.seed)


def _classifier(settings: Settings) -> Any:
    if settings.classifier == "lda":
        return Discriminant(settings.lda_shrinkage, balanced=True)
    if settings.classifier == "logreg":
        from sklearn.linear_model import LogisticRegression

        return LogisticRegression(C=settings.logreg_c, class_weight="balanced", max_iter=_ITERATIONS)
    if settings.classifier == "forest":
        from sklearn.ensemble import RandomForestClassifier

        return RandomForestClassifier(
            settings.trees, min_samples_leaf=3, class_weight="balanced", random_state=settings.seed
        )
    from rolandic.models.estimators.stopping import BoostedTrees, Perceptron

    if settings.classifier == "mlp":
        return Perceptron(settings.hidden, settings.learning_rate, settings.epochs, settings.patience, settings.seed)
    return BoostedTrees(settings.trees, settings.depth, settings.learning_rate, settings.patience, settings.seed)


def _network(settings: Settings, rate_hz: float) -> Any:
    from rolandic.models.estimators.networks import ConvLSTM, EEGNet

    schedule = (settings.dropout, settings.learning_rate, settings.epochs, settings.patience, settings.seed)
    return EEGNet(rate_hz, *schedule) if settings.family == "eegnet" else ConvLSTM(*schedule)
