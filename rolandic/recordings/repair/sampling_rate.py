"""Decides on a file's sampling rate, from the rate that it declares and the rate that its timestamps show.

Packet loss lowers the measured rate, and must not be mistaken for a slower device.
"""

import numpy as np

from rolandic.utils.arrays import Array
from rolandic.utils.limits import MAX_RATE_HZ, SLOWEST_EEG_HZ

# These four are relative differences between two rates.
NOTABLE_ERROR = 0.02  # A larger one gives a warning.
_GROSS_ERROR = 0.10  # A larger one makes the declared rate false, unless packet loss explains it.
CRYSTAL_ERROR = 0.005  # A device's clock may be this far from its nominal rate.
_ONE_SECOND_ERROR = 0.04  # A rate that is measured over one second may be this far from the true one.

# Gaps are periodic if there are this many intervals between them, and this share of those are equal.
_FEWEST_PERIODIC_GAPS = 20
_PERIODIC_SHARE = 0.9

_FEWEST_SECONDS = 10
_BEST_SECONDS_PERCENTILE = 90
_USUAL_RATES_HZ = (100, 125, 128, 160, 200, 250, 256, 300, 500, 512, 600, 1000, 1024, 1200, 2000, 2048)


def best_rate_hz(stamps_s: Array) -> float | None:
    """Return the rate in those seconds that lost the fewest rows, or None if the recording is too short or sparse.

    Each second is measured from its first row to the first row of the next. Where samples come in bursts,
    that is from the start of one burst to the start of another.
    """
    span_s = stamps_s[-1] - stamps_s[0]
    if not _FEWEST_SECONDS < span_s < len(stamps_s):
        return None
    seconds = np.arange(stamps_s[0], stamps_s[-1])
    first_rows = np.unique(np.searchsorted(stamps_s, seconds))
    if len(first_rows) < 2:
        return None
    rates_hz = np.diff(first_rows) / np.diff(stamps_s[first_rows])
    return float(np.percentile(rates_hz, _BEST_SECONDS_PERCENTILE))


def settle_rate(declared_hz: float | None, measured_hz: float, best_hz: float | None) -> tuple[float, str | None]:
    """Return the rate to use, and a warning if it is in doubt.

    ``measured_hz`` is the mean rate outside the known gaps. ``best_hz`` is from `best_rate_hz`, and is given only
    where rows may have been lost without a trace in the timestamps.
    """
    if declared_hz:
        return _check_declared_rate(declared_hz, measured_hz, best_hz)
    return _infer_rate(measured_hz, best_hz)


def _check_declared_rate(declared_hz: float, measured_hz: float, best_hz: float | None) -> tuple[float, str | None]:
    """Keep the declared rate, unless the measured one is far from it and packet loss does not explain that.

    A measured rate that no EEG has cannot overrule one that it may have. The timestamps are then in another unit.
    """
    error = abs(measured_hz / declared_hz - 1)
    is_loss = best_hz and measured_hz < declared_hz and abs(best_hz / declared_hz - 1) < _ONE_SECOND_ERROR
    is_absurd = _can_be_eeg(declared_hz) and not _can_be_eeg(measured_hz)
    if error <= _GROSS_ERROR or is_loss or is_absurd:
        rate_hz = declared_hz
        which = "declared"
    else:
        rate_hz = _rounded(measured_hz)
        which = "measured"
    warning = None
    if error > NOTABLE_ERROR:
        warning = (
            f"The rate is declared as {declared_hz:g} Hz, but samples came at {measured_hz:.1f} Hz; "
            f"the {which} rate is used. Some may have been lost; --rate overrides."
        )
    return rate_hz, warning


def _can_be_eeg(rate_hz: float) -> bool:
    return SLOWEST_EEG_HZ <= rate_hz <= MAX_RATE_HZ


def check_given_rate(given_hz: float, measured_hz: float) -> str | None:
    """Return a warning if the timestamps contradict ``--rate``, which is used all the same."""
    if abs(measured_hz / given_hz - 1) <= NOTABLE_ERROR:
        return None
    return f"--rate {given_hz:g} is used, although by the timestamps the samples came at {measured_hz:.1f} Hz."


def periodic_loss_warning(rate_hz: float, gaps_s: Array) -> str | None:
    """Return a warning if exact timestamps could as well be the uneven ones of a slower device that lost nothing.

    That is so if their gaps come at a fixed interval, which real loss seldom does. ``gaps_s`` covers every step.
    """
    intervals = np.diff(np.flatnonzero(gaps_s))
    if len(intervals) < _FEWEST_PERIODIC_GAPS or np.mean(intervals == np.median(intervals)) < _PERIODIC_SHARE:
        return None
    mean_hz = _rounded(1 / np.maximum(gaps_s, 1 / rate_hz).mean())
    if mean_hz == _rounded(rate_hz) or not is_usual(mean_hz):
        return None
    return (
        f"The timestamps skip after every {np.median(intervals):.0f} rows, which is read as loss at "
        f"{_rounded(rate_hz):g} Hz. If nothing was lost, give --rate {mean_hz:g}."
    )


def _infer_rate(measured_hz: float, best_hz: float | None) -> tuple[float, str | None]:
    """Take the measured rate, or a higher usual one if packet loss explains the difference."""
    rate_hz = _rounded(measured_hz)
    if is_usual(rate_hz) or not best_hz:
        return rate_hz, None
    higher_hz = [float(rate) for rate in _USUAL_RATES_HZ if rate > measured_hz] or [np.inf]
    if higher_hz[0] < measured_hz * (1 + NOTABLE_ERROR):
        usual_hz = higher_hz[0]
    else:
        # So large a loss is believed only if the best seconds reach a usual rate.
        usual_hz = min(higher_hz, key=lambda rate: abs(rate - best_hz))
        if abs(best_hz / usual_hz - 1) > _ONE_SECOND_ERROR:
            return rate_hz, None
    warning = (
        f"Samples came at {measured_hz:.1f} Hz. The rate is taken as {usual_hz:g} Hz, with "
        f"{1 - measured_hz / usual_hz:.0%} of the rows lost at places that the stamps do not show; --rate overrides."
    )
    return usual_hz, warning


def is_usual(rate_hz: float) -> bool:
    """Return whether EEG amplifiers commonly sample at this rate, within the error of their clocks."""
    return _rounded(rate_hz) in _USUAL_RATES_HZ


def _rounded(measured_hz: float) -> float:
    """Return the usual rate that is within a clock's error of this one, or else this one to two decimals."""
    nearest_hz = min(_USUAL_RATES_HZ, key=lambda rate: abs(rate - measured_hz))
    if abs(nearest_hz / measured_hz - 1) < CRYSTAL_ERROR:
        return float(nearest_hz)
    return round(measured_hz, 2)
