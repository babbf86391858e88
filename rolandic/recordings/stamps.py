"""Uses a file's time stamps to find its true rate, its gaps and the place of its markers."""

from dataclasses import replace

import numpy as np

from rolandic.arrays import Array
from rolandic.recordings.contents import Contents, Event

_GAP_S = 1.0  # wireless headsets pause for up to half of this without losing anything
_EXACT_GAP_SAMPLES = 3.5
_LONGEST_BLANK_S = 60.0
_NOTABLE_ERROR = 0.02
_GROSS_ERROR = 0.10
_USUAL_RATES_HZ = (100, 125, 128, 160, 200, 250, 256, 300, 500, 512, 600, 1000, 1024, 1200, 2000, 2048)


def apply_stamps(contents: Contents, stamps_s: Array, markers: list[tuple[float, str]]) -> None:
    """Settle the rate, blank the gaps, and add ``markers``, which are timed on the same clock."""
    if len(stamps_s) < 2 or not np.isfinite(stamps_s).all():
        return
    # A sample cannot have been taken after a later one was stamped.
    ordered = np.minimum.accumulate(stamps_s[::-1])[::-1]
    steps = np.diff(ordered)
    is_gap = steps > _gap_threshold_s(steps)
    if steps[~is_gap].sum() <= 0:
        return
    rate_hz = _settle_rate(contents, float(np.sum(~is_gap) / steps[~is_gap].sum()))
    for time, marker in markers:
        outside = (time - np.clip(time, ordered[0], ordered[-1])) * rate_hz
        sample = np.interp(time, ordered, np.arange(len(ordered))) + outside
        contents.events.append(Event(round(sample), marker))
    if is_gap.any():
        _blank_gaps(contents, np.flatnonzero(is_gap) + 1, steps[is_gap], rate_hz)


def _gap_threshold_s(steps: Array) -> float:
    low, typical, high = np.percentile(steps, [1, 50, 99])
    is_regular = typical > 0 and high - low < 0.5 * typical
    return float(_EXACT_GAP_SAMPLES * typical) if is_regular else _GAP_S


def _settle_rate(contents: Contents, measured_hz: float) -> float:
    declared_hz = contents.rate_hz
    error = abs(measured_hz / declared_hz - 1) if declared_hz else np.inf
    if declared_hz and error > _NOTABLE_ERROR:
        used = "the measured" if error > _GROSS_ERROR else "the declared"
        contents.warnings.append(
            f"The rate is declared as {declared_hz:g} Hz, but samples came at {measured_hz:.1f} Hz; "
            f"{used} rate is used. Some may have been lost; --rate overrides."
        )
    if declared_hz and error <= _GROSS_ERROR:
        return declared_hz
    usual = min(_USUAL_RATES_HZ, key=lambda rate: abs(rate - measured_hz))
    contents.rate_hz = float(usual) if abs(usual / measured_hz - 1) < 0.005 else round(measured_hz, 2)
    return contents.rate_hz


def _blank_gaps(contents: Contents, resumes: np.ndarray, gaps_s: Array, rate_hz: float) -> None:
    lengths = np.maximum(1, np.round(np.minimum(gaps_s, _LONGEST_BLANK_S) * rate_hz).astype(int) - 1)
    if lengths.sum() > len(contents.signal) + _LONGEST_BLANK_S * rate_hz:
        lengths = np.ones_like(lengths)
    contents.signal = np.insert(contents.signal, np.repeat(resumes, lengths), np.nan, axis=0)
    shifts = np.concatenate([[0], np.cumsum(lengths)])
    contents.events = [
        replace(event, sample=event.sample + int(shifts[np.searchsorted(resumes, event.sample, "right")]))
        for event in contents.events
    ]
