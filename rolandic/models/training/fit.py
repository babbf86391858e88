"""Fits a recipe's scikit-learn pipeline and its rest detector, and scores windows with them as the decoder will."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special
from sklearn import model_selection
from sklearn.base import clone
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import has_fit_parameter

from rolandic.decoder.classifiers import PROBABILITY_FLOOR
from rolandic.eeg.markers import REST
from rolandic.errors import ModelError, RolandicError
from rolandic.models.data.filtering import Run, RunCache
from rolandic.models.data.plan import Plan
from rolandic.models.data.windows import TrainingSet, gather
from rolandic.models.estimators.base import for_each_class
from rolandic.models.estimators.classifiers import Perceptron
from rolandic.models.recipes.family import Recipe
from rolandic.recordings.recording import Recording
from rolandic.utils.arrays import Array, Indices

_FEWEST_REST_WINDOWS = 10
# A classifier is tested for linearity on this many pairs of windows, to this share of the range of its scores.
_PROBED_PAIRS = 8
_LINEARITY_TOLERANCE = 1e-8
_GROUP_SPLITTERS = (
    model_selection.GroupKFold,
    model_selection.GroupShuffleSplit,
    model_selection.LeaveOneGroupOut,
    model_selection.LeavePGroupsOut,
    model_selection.StratifiedGroupKFold,
)


@dataclass(frozen=True, eq=False)
class Fitted:
    """A fitted pipeline, with the recipe and the windows that it came from."""

    recipe: Recipe
    data: TrainingSet
    pipeline: Pipeline
    #: None if the family has none, or there was too little rest to fit one.
    rest_detector: Any
    #: Whether the model file can hold the classifier as layers of weights. Otherwise it needs an ONNX graph.
    is_dense: bool

    @property
    def plan(self) -> Plan:
        return self.data.space.plan

    def features(self, inputs: Array) -> Array:
        """Return the output of the pipeline's first step, which the decoder computes by itself."""
        return np.asarray(self.pipeline[0].transform(inputs))

    def scores(self, features: Array) -> Array:
        """Return log-probabilities up to a constant for each window, shaped (windows, classes)."""
        head = self.pipeline[1:]
        if self.is_dense:
            return for_each_class(head.decision_function(features))
        if hasattr(head, "predict_proba"):
            probabilities = np.asarray(head.predict_proba(features), float)
        else:
            probabilities = special.softmax(for_each_class(head.decision_function(features)), axis=1)
        return np.asarray(np.log(probabilities + PROBABILITY_FLOOR))

    def score_run(self, run: Run, hops: Indices) -> tuple[Array, Array]:
        """Return the class scores and the log-odds of rest at these ascending hops.

        Without a rest detector, the log-odds are 0.
        """
        scores = np.zeros((len(hops), len(self.plan.classes)))
        rest = np.zeros(len(hops))
        start = 0
        for inputs in self.data.space.batches(run, hops):
            stop = start + len(inputs)
            features = self.features(inputs)
            scores[start:stop] = self.scores(features)
            if self.rest_detector is not None:
                rest[start:stop] = self.rest_detector.decision_function(features)
            start = stop
        return scores, rest


def fit(
    recordings: Sequence[Recording], recipe: Recipe, plan: Plan, cache: RunCache, with_rest: bool = False
) -> Fitted:
    """Gather the recordings' windows and fit the recipe to them. ``with_rest`` also fits its rest detector."""
    with_rest = with_rest and recipe.family.rest_detector is not None
    data = gather(recordings, plan, recipe.family.inputs, cache, with_rest)
    return fit_windows(data, recipe)


def fit_windows(data: TrainingSet, recipe: Recipe) -> Fitted:
    """Fit the recipe to windows that have been gathered already."""
    pipeline = recipe.family.pipeline(recipe.settings, data.space)
    if recipe.own_classifier is not None:
        pipeline = Pipeline([*pipeline.steps[:-1], ("classifier", clone(recipe.own_classifier))])
    with _explaining_own_classifiers_errors(recipe, data):
        groups = {f"{name}__groups": data.trials for name, step in pipeline.steps if _takes_groups(step)}
        pipeline.fit(data.inputs, data.targets, **groups)
        is_dense = isinstance(pipeline[-1], Perceptron) or _is_linear(pipeline, data.inputs)
        if not (is_dense or hasattr(pipeline, "predict_proba") or hasattr(pipeline, "decision_function")):
            raise TypeError("it has neither predict_proba nor decision_function, and commands need more than labels")
    return Fitted(recipe, data, pipeline, _fit_rest_detector(data, recipe, pipeline), is_dense)


def _fit_rest_detector(data: TrainingSet, recipe: Recipe, pipeline: Pipeline) -> Any:
    """Return a classifier of rest against all imagery on the fitted pipeline's features, or None."""
    make_detector = recipe.family.rest_detector
    if make_detector is None or len(data.rest_inputs) < _FEWEST_REST_WINDOWS:
        return None
    class_of_window = np.array(data.space.plan.classes)[data.targets]
    imagery = data.inputs[class_of_window != REST]
    features = pipeline[0].transform(np.concatenate([imagery, data.rest_inputs]))
    is_rest = np.arange(len(features)) >= len(imagery)
    return make_detector(recipe.settings, data.space).fit(features, is_rest)


def _takes_groups(step: Any) -> bool:
    """Return whether a step's ``fit`` can be told each window's trial."""
    return has_fit_parameter(step, "groups") or isinstance(getattr(step, "cv", None), _GROUP_SPLITTERS)


def _is_linear(pipeline: Pipeline, inputs: Array) -> bool:
    """Return whether the pipeline is linear after its first step.

    The user's classifier can be of any type, so this tests its behaviour: a mixture of two windows' features must
    get the same mixture of their scores.
    """
    if not hasattr(pipeline, "decision_function"):
        return False
    probed = np.linspace(0, len(inputs) - 1, 2 * _PROBED_PAIRS).astype(int)
    features = pipeline[0].transform(inputs[probed])
    first = features[:_PROBED_PAIRS]
    second = features[_PROBED_PAIRS:]
    scores = pipeline[1:].decision_function(np.concatenate([first, second, 0.3 * first + 0.7 * second]))
    at_first, at_second, at_mixture = np.split(scores, 3)
    error = np.abs(0.3 * at_first + 0.7 * at_second - at_mixture).max()
    return features.ndim == 2 and bool(error <= _LINEARITY_TOLERANCE * np.ptp(scores))


@contextmanager
def _explaining_own_classifiers_errors(recipe: Recipe, data: TrainingSet) -> Iterator[None]:
    """Turn any failure of the user's own classifier into a `ModelError` that says what it was given."""
    try:
        yield
    except Exception as error:
        if recipe.own_classifier is None or isinstance(error, RolandicError):
            raise
        if recipe.family.features == "samples":
            given = f"It is given filtered windows in µV, shaped {data.inputs.shape}, with classes from 0."
        else:
            given = (
                f"It is given the {recipe.family.features} features of {len(data.inputs)} windows, "
                "with classes from 0. A whole pipeline on epochs goes in place of the recipe of `evaluate`."
            )
        reason = str(error).strip().rstrip(".")
        raise ModelError(f"The classifier of {recipe.name} cannot be trained: {reason}.", given) from error
