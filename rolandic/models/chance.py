"""What guessing achieves."""

from collections import Counter
from collections.abc import Hashable, Sequence

import numpy as np

from rolandic.models.distributions import binomial_at_most

_SIGNIFICANCE = 0.05


def chance_level(truths: Sequence[Hashable]) -> float:
    """The accuracy of always naming the commonest class."""
    return max(Counter(truths).values()) / len(truths)


def chance_threshold(trials: int, chance: float) -> float:
    """The accuracy that guessing exceeds less than 1 time in 20 (Müller-Putz et al. 2008)."""
    exceeding = 1 - binomial_at_most(trials, chance)
    return float(np.argmax(exceeding < _SIGNIFICANCE) / trials)
