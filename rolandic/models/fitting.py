"""Fits a recipe's chain to a training set, and scores windows with it."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from rolandic.arrays import Array, Indices
from rolandic.models.chain import Chain
from rolandic.models.examples import Rejections, TrainingSet
from rolandic.models.inputs import InputSpace
from rolandic.models.recipes import build_chain, build_rest_detector
from rolandic.models.runs import Run
from rolandic.models.settings import Settings

_FEWEST_REST_WINDOWS = 10
_HOPS_PER_BATCH = 4000


@dataclass(frozen=True, eq=False)
class Fitted:
    space: InputSpace
    chain: Chain
    rest_detector: Any
    rejections: Rejections

    def score_run(self, run: Run, hops: Indices) -> tuple[Array, Array]:
        """The class scores and the log-odds of rest at these hops. Without a detector, those are -inf."""
        scores = np.zeros((len(hops), len(self.space.plan.classes)))
        rest = np.full(len(hops), -np.inf)
        for start in range(0, len(hops), _HOPS_PER_BATCH):
            batch = slice(start, start + _HOPS_PER_BATCH)
            features = self.chain.features(self.space.inputs(run, hops[batch]))
            scores[batch] = self.chain.scores(features)
            if self.rest_detector is not None:
                rest[batch] = self.rest_detector.decision_function(features)
        return scores, rest


def fit(data: TrainingSet, settings: Settings) -> Fitted:
    chain, detector = build_chain(settings, data.space), None
    chain.fit(data.inputs, data.targets, data.trials)
    if len(data.rest_inputs) >= _FEWEST_REST_WINDOWS:
        features = chain.features(np.concatenate([data.inputs, data.rest_inputs]))
        is_rest = np.arange(len(features)) >= len(data.inputs)
        detector = build_rest_detector(settings, data.space).fit(features, is_rest)
    return Fitted(data.space, chain, detector, data.rejections)
