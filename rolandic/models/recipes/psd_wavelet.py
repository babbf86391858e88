"""The recipe that classifies each channel's Welch band powers and wavelet statistics."""

from sklearn.pipeline import Pipeline

from rolandic.models.data.inputs import InputSpace, SampleInputs
from rolandic.models.estimators.spectral import PsdWavelet
from rolandic.models.recipes.bandpower import POWER_BANDS_HZ, export_names
from rolandic.models.recipes.classifiers import SHARE_AND_CLASSIFIER, scale_select_classify
from rolandic.models.recipes.family import Family
from rolandic.models.settings import Settings


def _pipeline(settings: Settings, space: InputSpace) -> Pipeline:
    return scale_select_classify(settings, PsdWavelet(space.plan.timing.rate_hz, settings.bands_hz))


FAMILY = Family(
    summary="Spectra and wavelet statistics.",
    recipes={"psd-wavelet": {"bands_hz": POWER_BANDS_HZ, "classifier": "logreg", "logreg_c": 0.05}},
    inputs=SampleInputs,
    features="psd-wavelet",
    pipeline=_pipeline,
    search_space=lambda _: SHARE_AND_CLASSIFIER,
    export=export_names,
)
