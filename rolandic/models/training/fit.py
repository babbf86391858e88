"""Fits a recipe's scikit-learn pipeline to a training set, and scores windows as the decoder will."""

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
_PROBES = 8
_GROUP_SPLITTERS = (
    model_selection.GroupKFold,
    model_selection.GroupShuffleSplit,
    model_selection.LeaveOneGroupOut,
    model_selection.LeavePGroupsOut,
    model_selection.StratifiedGroupKFold,
)


@dataclass(frozen=True, eq=False)
class Fitted:
    """``is_dense`` tells whether the model file can hold the classifier as weights; else it needs a graph."""

    recipe: Recipe
    data: TrainingSet
    pipeline: Pipeline
    rest_detector: Any
    is_dense: bool

    def features(self, inputs: Array) -> Array:
        return np.asarray(self.pipeline[0].transform(inputs))

    def scores(self, features: Array) -> Array:
        """(windows, classes) log-probabilities, up to a constant."""
        head = self.pipeline[1:]
        if self.is_dense:
            return for_each_class(head.decision_function(features))
        if hasattr(head, "predict_proba"):
            probabilities = np.asarray(head.predict_proba(features), float)
        else:
            probabilities = special.softmax(for_each_class(head.decision_function(features)), axis=1)
        return np.asarray(np.log(probabilities + PROBABILITY_FLOOR))

    def score_run(self, run: Run, hops: Indices) -> tuple[Array, Array]:
        """The class scores and the log-odds of rest at these ascending hops. Without a detector, those are 0."""
        scores = np.zeros((len(hops), len(self.data.space.plan.classes)))
        rest = np.zeros(len(hops))
        start = 0
        for inputs in self.data.space.batches(run, hops):
            features = self.features(inputs)
            batch = slice(start, start := start + len(inputs))
            scores[batch] = self.scores(features)
            if self.rest_detector is not None:
                rest[batch] = self.rest_detector.decision_function(features)
        return scores, rest


def fit(
    recordings: Sequence[Recording], recipe: Recipe, plan: Plan, cache: RunCache, with_rest: bool = False
) -> Fitted:
    with_rest = with_rest and recipe.family.rest_detector is not None
    return fit_windows(gather(recordings, plan, recipe.family.inputs, cache, with_rest), recipe)


def fit_windows(data: TrainingSet, recipe: Recipe) -> Fitted:
    family = recipe.family
    detector = None
    pipeline = family.pipeline(recipe.settings, data.space)
    if recipe.own_classifier is not None:
        pipeline = Pipeline([*pipeline.steps[:-1], ("classifier", clone(recipe.own_classifier))])
    with _blaming_own_classifier(recipe, data):
        groups = {f"{name}__groups": data.trials for name, step in pipeline.steps if _takes_groups(step)}
        pipeline.fit(data.inputs, data.targets, **groups)
        is_dense = isinstance(pipeline[-1], Perceptron) or _is_linear(pipeline, data.inputs)
        if not (is_dense or hasattr(pipeline, "predict_proba") or hasattr(pipeline, "decision_function")):
            raise TypeError("it has neither predict_proba nor decision_function, and commands need more than labels")
    if family.rest_detector and len(data.rest_inputs) >= _FEWEST_REST_WINDOWS:
        imagery = data.inputs[np.array(data.space.plan.classes)[data.targets] != REST]
        features = pipeline[0].transform(np.concatenate([imagery, data.rest_inputs]))
        is_rest = np.arange(len(features)) >= len(imagery)
        detector = family.rest_detector(recipe.settings, data.space).fit(features, is_rest)
    return Fitted(recipe, data, pipeline, detector, is_dense)


def _takes_groups(step: Any) -> bool:
    return has_fit_parameter(step, "groups") or isinstance(getattr(step, "cv", None), _GROUP_SPLITTERS)


def _is_linear(pipeline: Pipeline, inputs: Array) -> bool:
    """Whether the scores of points on a line through two windows' features lie on a line too."""
    if not hasattr(pipeline, "decision_function"):
        return False
    ends = pipeline[0].transform(inputs[np.linspace(0, len(inputs) - 1, 2 * _PROBES).astype(int)])
    first = ends[:_PROBES]
    second = ends[_PROBES:]
    scores = pipeline[1:].decision_function(np.concatenate([first, second, 0.3 * first + 0.7 * second]))
    at_first, at_second, between = np.split(scores, 3)
    return ends.ndim == 2 and bool(np.abs(0.3 * at_first + 0.7 * at_second - between).max() <= 1e-8 * np.ptp(scores))


@contextmanager
def _blaming_own_classifier(recipe: Recipe, data: TrainingSet) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        if recipe.own_classifier is None or isinstance(error, RolandicError):
            raise
        raise ModelError(
            f"The classifier of {recipe.name} cannot be trained: {str(error).strip().rstrip('.')}.",
            f"It is given the {recipe.family.features} features of {len(data.inputs)} windows, with classes from 0.",
        ) from error
