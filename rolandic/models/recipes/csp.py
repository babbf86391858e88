"""The recipes that use common spatial patterns (CSP), in one band or in a filter bank."""

from sklearn.pipeline import Pipeline

from rolandic.models.data.inputs import CovarianceInputs, InputSpace
from rolandic.models.estimators.csp import CSP
from rolandic.models.recipes.classifiers import SHARE_AND_CLASSIFIER, scale_select_classify
from rolandic.models.recipes.family import Export, Family
from rolandic.models.settings import Settings


def _pipeline(settings: Settings, space: InputSpace) -> Pipeline:
    csp = CSP(settings.components, settings.shrinkage, settings.eigensolver)
    return scale_select_classify(settings, csp)


def _export(pipeline: Pipeline, space: InputSpace) -> Export:
    """Return the CSP filters for the decoder, and their patterns and names for plotting."""
    csp = pipeline[0]
    names = csp.describe_features(space.plan.channels, space.plan.band_names)
    return Export(csp.filters_, csp.patterns_, names)


FAMILY = Family(
    summary="The power of common spatial patterns.",
    recipes={
        "csp-lda": {},
        "csp-logreg": {"classifier": "logreg"},
        "fbcsp-lda": {"bands_hz": [(low, low + 4) for low in range(7, 31, 4)], "components": 4, "feature_share": 0.5},
        "csp-mlp": {"components": 12, "classifier": "mlp"},
        "csp-forest": {"classifier": "forest"},
        "csp-xgboost": {"classifier": "xgboost", "trees": 800, "learning_rate": 0.08},
    },
    inputs=CovarianceInputs,
    features="log-power",
    pipeline=_pipeline,
    search_space=lambda _: {"components": (2, 4, 6), "shrinkage": (0.005, 0.05, 0.3), **SHARE_AND_CLASSIFIER},
    export=_export,
)
