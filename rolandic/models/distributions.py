"""The binomial and Student's distribution. A test holds them to SciPy's, whose import would slow `evaluate`."""

import numpy as np

from rolandic.arrays import Array

_BISECTIONS = 40
_ANGLES = 20_001


def binomial_at_most(trials: int, probability: float) -> Array:
    """For 0 to ``trials``, the probability of no more successes than that."""
    counts = np.arange(1, trials + 1)
    with np.errstate(divide="ignore"):
        log_odds = np.clip(np.log(probability) - np.log1p(-probability), -700, 700)
    logs = np.cumsum(np.r_[0.0, np.log((trials + 1 - counts) / counts) + log_odds])
    totals = np.cumsum(np.exp(logs - logs.max()))
    return np.asarray(totals / totals[-1])


def binomial_upper_bound(successes: int, trials: int, risk: float) -> float:
    """The probability of success at which so few successes come only with probability ``risk``."""
    low, high = successes / trials, 1.0
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        low, high = (middle, high) if binomial_at_most(trials, middle)[successes] > risk else (low, middle)
    return high


def student_reach(degrees: int, coverage: float) -> float:
    """The t within which, either way, that share of the distribution lies."""
    # With t = √degrees × tan(angle), the density is a power of the cosine, over a finite range.
    angles = np.linspace(0, np.pi / 2, _ANGLES)
    areas = np.cumsum(np.r_[0.0, np.cos((angles[1:] + angles[:-1]) / 2) ** (degrees - 1)])
    return float(np.sqrt(degrees) * np.tan(np.interp(coverage * areas[-1], areas, angles)))
