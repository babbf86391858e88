"""A recipe's estimators in order. Unlike scikit-learn's `Pipeline`, it also takes the parts in `plain`."""

from collections.abc import Sequence
from dataclasses import dataclass
from inspect import signature
from typing import Any

import numpy as np

from rolandic.arrays import Array, Indices
from rolandic.decoder.classifiers import PROBABILITY_FLOOR
from rolandic.models.plain.linear import for_each_class


@dataclass(frozen=True, eq=False)
class Chain:
    """``extractor`` makes the features, unless the inputs are the features. ``preparers`` only scale and select."""

    classifier: Any
    extractor: Any = None
    preparers: Sequence[Any] = ()

    @property
    def gives_scores(self) -> bool:
        """Trees and networks give only probabilities."""
        return hasattr(self.classifier, "decision_function")

    def fit(self, inputs: Array, targets: Indices, trials: Indices) -> None:
        for step in (self.extractor, *self.preparers, self.classifier):
            if step is not None:
                step.fit(inputs, targets, **({"groups": trials} if "groups" in signature(step.fit).parameters else {}))
                inputs = inputs if step is self.classifier else step.transform(inputs)

    def features(self, inputs: Array) -> Array:
        return inputs if self.extractor is None else np.asarray(self.extractor.transform(inputs))

    def prepare(self, features: Array) -> Array:
        for step in self.preparers:
            features = step.transform(features)
        return features

    def scores(self, features: Array) -> Array:
        """(windows, classes) log-probabilities, as the decoder's classifier gives them."""
        prepared = self.prepare(features)
        if self.gives_scores:
            return for_each_class(self.classifier.decision_function(prepared))
        return np.asarray(np.log(self.classifier.predict_proba(prepared).astype(float) + PROBABILITY_FLOOR))
