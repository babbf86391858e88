"""Builds the steps that several families put after their features: scaling, selection and the classifier."""

from typing import Any

from sklearn.ensemble import RandomForestClassifier
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import StandardScaler

from rolandic.models.estimators.base import logistic_regression
from rolandic.models.estimators.classifiers import BoostedTrees, Perceptron
from rolandic.models.estimators.lda import ShrinkageLDA
from rolandic.models.estimators.selection import MostInformative
from rolandic.models.recipes.family import SearchSpace
from rolandic.models.settings import Settings

#: What ``--tune`` tries for these steps.
SHARE_AND_CLASSIFIER: SearchSpace = {"feature_share": (1.0, 0.5), "classifier": ("lda", "logreg")}


def scale_select_classify(settings: Settings, features: Any, *selectors: Any) -> Pipeline:
    """Return a pipeline that makes ``features``, standardises them, selects some and classifies those."""
    steps = [features, StandardScaler()]
    if settings.feature_share < 1:
        steps.append(MostInformative(settings.feature_share, settings.seed))
    return make_pipeline(*steps, *selectors, _classifier(settings))


def _classifier(settings: Settings) -> Any:
    """Return the unfitted classifier that the settings name."""
    match settings.classifier:
        case "lda":
            return ShrinkageLDA(settings.lda_shrinkage, balanced=True)
        case "logreg":
            return logistic_regression(settings.logreg_c)
        case "forest":
            return RandomForestClassifier(
                settings.trees, min_samples_leaf=3, class_weight="balanced", random_state=settings.seed
            )
        case "mlp":
            return Perceptron(
                settings.hidden, settings.learning_rate, settings.epochs, settings.patience, settings.seed
            )
        case "xgboost":
            return BoostedTrees(
                settings.trees, settings.depth, settings.learning_rate, settings.patience, settings.seed
            )
