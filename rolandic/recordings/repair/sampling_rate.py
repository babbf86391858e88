"""The true sampling rate of a file, from its stamps. Lost rows must not lower it."""

import numpy as np

from rolandic.utils.arrays import Array

_NOTABLE_ERROR = 0.02
_GROSS_ERROR = 0.10
_CRYSTAL_ERROR = 0.005
_SECOND_ERROR = 0.04  # of a count over one second
_FEWEST_SECONDS = 10
_USUAL_RATES_HZ = (100, 125, 128, 160, 200, 250, 256, 300, 500, 512, 600, 1000, 1024, 1200, 2000, 2048)


def best_rate_hz(stamps_s: Array) -> float | None:
    """The rate in those seconds that lost least, counted from one burst's start to another's."""
    if not _FEWEST_SECONDS < stamps_s[-1] - stamps_s[0] < len(stamps_s):
        return None
    rows = np.unique(np.searchsorted(stamps_s, np.arange(stamps_s[0], stamps_s[-1])))
    return float(np.percentile(np.diff(rows) / np.diff(stamps_s[rows]), 90)) if len(rows) > 1 else None


def settle_rate(declared_hz: float | None, measured_hz: float, best_hz: float | None) -> tuple[float, str | None]:
    """The rate to use, and a warning. ``best_hz`` is given where rows may have been lost unseen."""
    if declared_hz:
        error = abs(measured_hz / declared_hz - 1)
        is_loss = best_hz and measured_hz < declared_hz and abs(best_hz / declared_hz - 1) < _SECOND_ERROR
        keeps = error <= _GROSS_ERROR or is_loss
        warning = (
            f"The rate is declared as {declared_hz:g} Hz, but samples came at {measured_hz:.1f} Hz; "
            f"the {'declared' if keeps else 'measured'} rate is used. Some may have been lost; --rate overrides."
        )
        return declared_hz if keeps else _rounded(measured_hz), warning if error > _NOTABLE_ERROR else None
    rate_hz = _rounded(measured_hz)
    if is_usual(rate_hz) or not best_hz:
        return rate_hz, None
    higher = [float(rate) for rate in _USUAL_RATES_HZ if rate > measured_hz] or [np.inf]
    is_slight = higher[0] < measured_hz * (1 + _NOTABLE_ERROR)
    usual = higher[0] if is_slight else min(higher, key=lambda rate: abs(rate - best_hz))
    if not is_slight and abs(best_hz / usual - 1) > _SECOND_ERROR:
        return rate_hz, None
    return usual, (
        f"Samples came at {measured_hz:.1f} Hz. The rate is taken as {usual:g} Hz, with "
        f"{1 - measured_hz / usual:.0%} of the rows lost at places that the stamps do not show; --rate overrides."
    )


def is_usual(rate_hz: float) -> bool:
    return _rounded(rate_hz) in _USUAL_RATES_HZ


def _rounded(measured_hz: float) -> float:
    usual = min(_USUAL_RATES_HZ, key=lambda rate: abs(rate - measured_hz))
    return float(usual) if abs(usual / measured_hz - 1) < _CRYSTAL_ERROR else round(measured_hz, 2)
