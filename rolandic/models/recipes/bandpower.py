"""The band-power recipes, which select a few of the log-powers of each channel in each band."""

from sklearn.pipeline import Pipeline

from rolandic.models.data.inputs import CovarianceInputs, InputSpace
from rolandic.models.estimators.csp import BandPower
from rolandic.models.estimators.selection import CorrelationFilter, SequentialSelector
from rolandic.models.recipes.classifiers import SHARE_AND_CLASSIFIER, scale_select_classify
from rolandic.models.recipes.family import Export, Family
from rolandic.models.settings import Settings

POWER_BANDS_HZ = ((8, 12), (12, 16), (16, 22), (22, 30))


def _pipeline(settings: Settings, space: InputSpace) -> Pipeline:
    selector = SequentialSelector(settings.selected_features, settings.selection, settings.seed)
    return scale_select_classify(settings, BandPower(), CorrelationFilter(settings.max_correlation), selector)


def export_names(pipeline: Pipeline, space: InputSpace) -> Export:
    """Return an export that only names the features, as the pipeline's first step describes them."""
    names = pipeline[0].describe_features(space.plan.channels, space.plan.band_names)
    return Export(feature_names=names)


FAMILY = Family(
    summary="A few band powers of single channels.",
    recipes={
        "bandpower-lda": {"bands_hz": POWER_BANDS_HZ},
        "bandpower-logreg": {"bands_hz": POWER_BANDS_HZ, "classifier": "logreg"},
    },
    inputs=CovarianceInputs,
    features="log-power",
    pipeline=_pipeline,
    search_space=lambda _: SHARE_AND_CLASSIFIER,
    export=export_names,
)
