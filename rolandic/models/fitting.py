"""Fits a recipe's pipeline to a training set, and scores windows with it."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import has_fit_parameter

from rolandic.arrays import Array, Indices
from rolandic.decoder.classifiers import PROBABILITY_FLOOR
from rolandic.models.estimators.linear import for_each_class
from rolandic.models.examples import Rejections, TrainingSet
from rolandic.models.inputs import InputSpace
from rolandic.models.recipes import build_pipeline, build_rest_detector
from rolandic.models.runs import Run
from rolandic.models.settings import Settings

_FEWEST_REST_WINDOWS = 10
_HOPS_PER_BATCH = 4000


@dataclass(frozen=True, eq=False)
class Fitted:
    space: InputSpace
    pipeline: Pipeline
    rest_detector: Any
    rejections: Rejections

    def scores(self, inputs: Array) -> Array:
        """(windows, classes) log-probabilities, as the decoder's classifier gives them."""
        if not hasattr(self.pipeline, "decision_function"):
            return np.asarray(np.log(self.pipeline.predict_proba(inputs).astype(float) + PROBABILITY_FLOOR))
        return for_each_class(self.pipeline.decision_function(inputs))

    def score_run(self, run: Run, hops: Indices) -> tuple[Array, Array]:
        """The class scores and the log-odds of rest at these hops. Without a detector, those are -inf."""
        scores = np.zeros((len(hops), len(self.space.plan.classes)))
        rest = np.full(len(hops), -np.inf)
        for start in range(0, len(hops), _HOPS_PER_BATCH):
            batch = slice(start, start + _HOPS_PER_BATCH)
            inputs = self.space.inputs(run, hops[batch])
            scores[batch] = self.scores(inputs)
            if self.rest_detector is not None:
                rest[batch] = self.rest_detector.decision_function(_features(self.pipeline, inputs))
        return scores, rest


def fit(data: TrainingSet, settings: Settings) -> Fitted:
    pipeline = build_pipeline(settings, data.space)
    groups = {f"{name}__groups": data.trials for name, step in pipeline.steps if has_fit_parameter(step, "groups")}
    pipeline.fit(data.inputs, data.targets, **groups)
    detector = None
    if len(data.rest_inputs) >= _FEWEST_REST_WINDOWS:
        features = _features(pipeline, np.concatenate([data.inputs, data.rest_inputs]))
        is_rest = np.arange(len(features)) >= len(data.inputs)
        detector = build_rest_detector(settings, data.space).fit(features, is_rest)
    return Fitted(data.space, pipeline, detector, data.rejections)


def _features(pipeline: Pipeline, inputs: Array) -> Array:
    features: Array = pipeline["features"].transform(inputs) if "features" in pipeline.named_steps else inputs
    return features
