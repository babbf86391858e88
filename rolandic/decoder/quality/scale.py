"""Compares a stream with the training signal: follows a change of scale, and refuses what is not EEG."""

from collections import deque
from math import exp, log
from statistics import fmean, median, median_low
from typing import Protocol

from rolandic.decoder.manifest import SignalProfile
from rolandic.decoder.quality.not_eeg import NoiseTest
from rolandic.decoder.quality.signal_stats import Meter, Reading
from rolandic.dsp.filters import BlockFilter
from rolandic.eeg.units import MICROVOLTS_PER

NOT_EEG = "the signal does not look like EEG, as when the headset is off"
OFF_SCALE = "the signal's size is far from what it was, as when the electrodes are off"
NEW_SCALE = "the signal's size has changed, and is being measured"

# A shift is the natural logarithm of a ratio of powers, so twice the amplitude is a shift of 1.39.
# In a step, every level moves by more than this.
_LEAST_SHIFT = 0.7
# A measured shift this close to a known one is taken to be the known one. It is a factor of 1.5 in amplitude.
_LEAST_NEW_SHIFT = 0.8
# In a step, the levels' changes differ by less than this, or by less than the smallest of them.
_MOST_SPREAD = 1.5
# A larger change resets the artifact gate, whose limits are wide enough for a smaller one.
_SHIFT_FOR_NEW_LIMITS = 2.0
# The amplitudes of people and headsets differ by less than a factor of 8.
_LARGEST_SHIFT = 2 * log(8)
# A shift outside this range is never corrected.
_SHIFT_RANGE = (2 * log(1e-12), 2 * log(1e9))
# There are two readings a second.
_READINGS_TO_MEASURE = 20
_READINGS_FOR_STEP = 5
_READINGS_REMEMBERED = 60


class Watch(Protocol):
    """What the front end needs of a watch on the stream's scale."""

    #: The factor that corrects the stream's scale.
    gain: float
    #: Why there can be no decision, if there cannot.
    problem: str | None

    def observe(self, source: BlockFilter, hops: int, hops_since_gap: int) -> bool:
        """Take the latest block, and return whether the signal has changed so much that its past is no guide."""


class SignalWatch:
    """Measures the stream with a `Meter`, and sets its gain and its problem by what a `Judge` finds."""

    def __init__(self, meter: Meter, profile: SignalProfile) -> None:
        self._meter = meter
        self._judge = Judge(profile, meter.channels)
        self.gain = 1.0
        self.problem: str | None = None

    def observe(self, source: BlockFilter, hops: int, hops_since_gap: int) -> bool:
        """Take the latest block, and return whether the signal has changed so much that its past is no guide."""
        products = self._meter.add(source.output, hops, hops_since_gap)
        if products is None:
            return False
        (reading,) = self._meter.read([products])
        has_changed = self._judge.take(reading)
        self.gain = exp(-self._judge.shift / 2)
        self.problem = self._judge.problem
        return has_changed


class Judge:
    """Estimates the stream's scale from its readings, and says when the signal is unfit to decode.

    A change of scale adds the same amount to the log-power of every band, which neither imagery nor muscle does. So the
    judge looks at each reading's change: its levels minus the usual levels, which start as those of training.

    At the start and after a step, it measures the scale for 20 readings:

        shift = previous shift + median over the readings of (median change over the levels)

    The estimate is used from the first reading on, as the gain exp(-shift / 2). If it lies near a known shift, that one
    is used instead: the previous shift, the stream's first, or that of a wrong unit.

    For the rest of the time it watches for a step, while the usual levels follow slow changes as a moving average. When
    all levels move alike, decisions stop, and after five such readings the new scale is measured. A wrong unit is
    accepted at any time. Any other factor over 8 is accepted only at the start, because later it means that the
    electrodes have come off. No reading counts while `NoiseTest` finds that the signal is noise.
    """

    def __init__(self, profile: SignalProfile, channels: int) -> None:
        self._noise = NoiseTest(profile, channels)
        self._unit_shifts = [-2 * log(factor) for factor in MICROVOLTS_PER.values()]
        self._first_shift: float | None = None
        # The levels that the signal usually has, and the shift that goes with them.
        self._usual_levels = list(profile.levels)
        self._usual_shift = 0.0
        # The changes in the levels since a possible step began.
        self._changes: deque[list[float]] = deque(maxlen=_READINGS_FOR_STEP)
        # The changes that the shift is being measured from, or None while the judge is watching.
        self._measured: list[list[float]] | None = []
        #: The logarithm of the stream's power over the power that it should have.
        self.shift = 0.0
        #: Why there can be no decision, if there cannot.
        self.problem: str | None = None

    def take(self, reading: Reading) -> bool:
        """Update `shift` and `problem`, and return whether the scale has jumped or the EEG has just come back."""
        if not self._usual_levels:
            return False
        was_away = self.problem in (NOT_EEG, OFF_SCALE)
        shift_before = self.shift
        change = [level - usual for level, usual in zip(reading.levels, self._usual_levels, strict=True)]
        self.problem = None
        if self._noise.take(reading):
            self.problem = NOT_EEG
            self._changes.clear()
        elif self._measured is None:
            self._look_for_step(change)
        else:
            self._measure(self._measured, change)
        has_stepped = self._first_shift is not None and abs(self.shift - shift_before) > _SHIFT_FOR_NEW_LIMITS
        return has_stepped or (was_away and self.problem not in (NOT_EEG, OFF_SCALE))

    def _look_for_step(self, change: list[float]) -> None:
        """Follow slow changes in the levels, and start measuring if they have all stepped and stayed there."""
        if not self._changes and not _is_step(change):
            self._usual_levels = [
                usual + each / _READINGS_REMEMBERED for usual, each in zip(self._usual_levels, change, strict=True)
            ]
            return
        self._changes.append(change)
        # The first reading straddles the step, so it is left out as soon as there are others.
        after_step = list(self._changes)[1:] if len(self._changes) > 1 else [change]
        mean_change = [fmean(band) for band in zip(*after_step, strict=True)]
        step_lasts = _is_step(mean_change) and abs(median(change)) > _LEAST_SHIFT
        if not step_lasts:
            self._changes.clear()
        elif len(self._changes) < _READINGS_FOR_STEP:
            self.problem = NEW_SCALE
        elif not self._is_plausible(self._usual_shift + median(mean_change)):
            self.problem = OFF_SCALE
        else:
            self._changes.clear()
            self._measured = after_step[:-1]
            self._measure(self._measured, change)

    def _measure(self, measured: list[list[float]], change: list[float]) -> None:
        """Add a change to those ``measured``, and estimate `shift` from them all.

        The estimate is refined for a while, because the step may yet turn out to be a burst of noise.
        """
        if not _SHIFT_RANGE[0] < self._usual_shift + median(change) < _SHIFT_RANGE[1]:
            self.problem = OFF_SCALE
            return
        measured.append(change)
        estimate = self._usual_shift + median_low(map(median, measured))
        # An estimate from few readings is rough, so it must lie farther from a known shift to count as new.
        tolerance = _LEAST_NEW_SHIFT * (1 + 1 / len(measured))
        self.shift = estimate
        for known in (self._usual_shift, self._first_shift or 0.0, *self._unit_shifts):
            if abs(estimate - known) < tolerance:
                self.shift = known
                break
        if len(measured) == _READINGS_TO_MEASURE:
            median_change = [median(band) for band in zip(*measured, strict=True)]
            self._usual_levels = [usual + each for usual, each in zip(self._usual_levels, median_change, strict=True)]
            if self._first_shift is None:
                self._first_shift = self.shift
            self._usual_shift = self.shift
            self._measured = None

    def _is_plausible(self, shift: float) -> bool:
        """Return whether EEG could have this shift: it lies near the stream's first shift, or that of a unit."""
        known_shifts = (self._first_shift or 0.0, *self._unit_shifts)
        return min(abs(shift - known) for known in known_shifts) < _LARGEST_SHIFT


def _is_step(change: list[float]) -> bool:
    """Return whether all levels have moved far, in the same direction and by about the same amount."""
    low = min(change)
    high = max(change)
    if not (low > _LEAST_SHIFT or high < -_LEAST_SHIFT):
        return False
    smallest_move = min(abs(low), abs(high))
    return high - low < max(_MOST_SPREAD, smallest_move)
