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

# Shifts are in the natural logarithm of power: twice the amplitude is 1.39.
_LEAST_SHIFT = 0.7
_LEAST_NEW_SHIFT = 0.8
_MOST_SPREAD = 1.5
_SHIFT_FOR_NEW_LIMITS = 2.0  # the quality gate takes a smaller one in its stride
_LARGEST_SHIFT = 2 * log(8)  # people and headsets differ by less
_SHIFT_RANGE = (2 * log(1e-12), 2 * log(1e9))
_READINGS_TO_MEASURE = 20
_READINGS_FOR_STEP = 5
_READINGS_REMEMBERED = 60


class Watch(Protocol):
    #: The factor that mends the stream's scale.
    gain: float
    #: Why there can be no decision, if there cannot.
    problem: str | None

    def observe(self, source: BlockFilter, hops: int, hops_since_gap: int) -> bool:
        """Take the latest block. True if the signal is now another, so that its past is no guide."""


class SignalWatch:
    def __init__(self, meter: Meter, profile: SignalProfile) -> None:
        self._meter = meter
        self._judge = Judge(profile, meter.channels)
        self.gain = 1.0
        self.problem: str | None = None

    def observe(self, source: BlockFilter, hops: int, hops_since_gap: int) -> bool:
        if not (products := self._meter.add(source.output, hops, hops_since_gap)):
            return False
        is_another = self._judge.take(*self._meter.read([products]))
        self.gain, self.problem = exp(-self._judge.shift / 2), self._judge.problem
        return is_another


class Judge:
    """A new scale moves every band alike, which neither imagery nor muscle does.

    A false unit is mended whenever it shows. Any other very large factor is accepted only at the start:
    later it means that the electrodes have come off.
    """

    def __init__(self, profile: SignalProfile, channels: int) -> None:
        self._noise = NoiseTest(profile, channels)
        self._natural_shifts = [-2 * log(factor) for factor in MICROVOLTS_PER.values()]
        self._first_shift: float | None = None
        # The levels that the signal usually has, and the shift that goes with them.
        self._usual = list(profile.levels)
        self._usual_shift = 0.0
        self._changes: deque[list[float]] = deque(maxlen=_READINGS_FOR_STEP)
        self._measured: list[list[float]] | None = []
        #: How much more power the stream has than it should.
        self.shift = 0.0
        self.problem: str | None = None

    def take(self, reading: Reading) -> bool:
        """True if the signal is now another."""
        if not self._usual:
            return False
        was_away = self.problem in (NOT_EEG, OFF_SCALE)
        before = self.shift
        change = [level - usual for level, usual in zip(reading.levels, self._usual, strict=True)]
        self.problem = None
        if self._noise.take(reading):
            self.problem = NOT_EEG
            self._changes.clear()
        elif self._measured is None:
            self._look_for_step(change)
        else:
            self._measure(self._measured, change)
        has_stepped = self._first_shift is not None and abs(self.shift - before) > _SHIFT_FOR_NEW_LIMITS
        return has_stepped or (was_away and self.problem not in (NOT_EEG, OFF_SCALE))

    def _look_for_step(self, change: list[float]) -> None:
        if not self._changes and not _is_step(change):
            self._usual = [usual + each / _READINGS_REMEMBERED for usual, each in zip(self._usual, change, strict=True)]
            return
        self._changes.append(change)
        later = list(self._changes)[1:] or [change]  # the first reading straddles the step
        lasting = [fmean(band) for band in zip(*later, strict=True)]
        if not (_is_step(lasting) and abs(median(change)) > _LEAST_SHIFT):
            self._changes.clear()
        elif len(self._changes) < _READINGS_FOR_STEP:
            self.problem = NEW_SCALE
        elif not self._is_plausible(self._usual_shift + median(lasting)):
            self.problem = OFF_SCALE
        else:
            self._changes.clear()
            self._measured = later[:-1]
            self._measure(self._measured, change)

    def _measure(self, measured: list[list[float]], change: list[float]) -> None:
        """A scale is used at once, and refined for a while: it may yet turn out to be a burst of noise."""
        if not _SHIFT_RANGE[0] < self._usual_shift + median(change) < _SHIFT_RANGE[1]:
            self.problem = OFF_SCALE
            return
        measured.append(change)
        shift = self._usual_shift + median_low(map(median, measured))
        # A shift near the last one, or near that of a unit, is most likely just that.
        known = (self._usual_shift, self._first_shift or 0.0, *self._natural_shifts)
        doubt = _LEAST_NEW_SHIFT * (1 + 1 / len(measured))
        self.shift = next((each for each in known if abs(shift - each) < doubt), shift)
        if len(measured) == _READINGS_TO_MEASURE:
            self._usual = [usual + median(band) for usual, *band in zip(self._usual, *measured, strict=True)]
            self._first_shift = self.shift if self._first_shift is None else self._first_shift
            self._usual_shift = self.shift
            self._measured = None

    def _is_plausible(self, shift: float) -> bool:
        return min(abs(shift - known) for known in (self._first_shift or 0.0, *self._natural_shifts)) < _LARGEST_SHIFT


def _is_step(change: list[float]) -> bool:
    low = min(change)
    high = max(change)
    return (low > _LEAST_SHIFT or high < -_LEAST_SHIFT) and high - low < max(_MOST_SPREAD, min(abs(low), abs(high)))
