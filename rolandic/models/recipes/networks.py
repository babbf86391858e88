"""The recipes that train a neural network on the filtered samples."""

from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import FunctionTransformer

from rolandic.models.data.inputs import InputSpace, SampleInputs
from rolandic.models.estimators.networks import ConvLSTM, EEGNet
from rolandic.models.recipes.family import Family
from rolandic.models.settings import Settings


def _pipeline(settings: Settings, space: InputSpace) -> Pipeline:
    schedule = (settings.dropout, settings.learning_rate, settings.epochs, settings.patience, settings.seed)
    networks = {"eegnet": EEGNet(space.plan.timing.rate_hz, *schedule), "convlstm": ConvLSTM(*schedule)}
    # The first step of a pipeline makes the features. Here they are the samples, so it does nothing.
    return make_pipeline(FunctionTransformer(), networks[settings.recipe])


FAMILY = Family(
    summary="Neural networks; they need the extra deep.",
    recipes={"eegnet": {"learning_rate": 3e-3}, "convlstm": {"window_s": 1.0, "epochs": 60, "patience": 8}},
    inputs=SampleInputs,
    features="samples",
    pipeline=_pipeline,
    rest_detector=None,
    search_space=lambda _: {"dropout": (0.25, 0.5)},
)
