"""Compares a stream with the training signal: follows a change of scale, and refuses what is not EEG."""

from collections import deque
from math import exp, log
from statistics import fmean, median, median_low
from typing import Protocol

from rolandic.decoder.manifest import SignalProfile
from rolandic.decoder.noise import NoiseTest
from rolandic.decoder.readings import Meter, Reading
from rolandic.dsp.filters import BlockFilter
from rolandic.units import MICROVOLTS_PER

NOT_EEG = "the signal does not look like EEG, as when the headset is off"
OFF_SCALE = "the signal's size is far from what it was, as when the electrodes are off"
NEW_SCALE = "the signal's size has changed, and is being measured"

# Shifts are in the natural logarithm of power: twice the amplitude is 1.39.
_LEAST_SHIFT = 0.7
_MOST_SPREAD = 1.5
_LARGEST_SHIFT = 2 * log(8)  # people and headsets differ by less
_SHIFT_RANGE = (2 * log(1e-12), 2 * log(1e9))
_EARLY_READINGS, _READINGS_FOR_STEP, _READINGS_REMEMBERED = 20, 5, 60



class Watch(Protocol):
    #: The factor that mends the stream's scale.
    gain: float
    #: Why there can be no decision, if there cannot.
    problem: str | None

    def observe(self, source: BlockFilter, hops: int, hops_since_gap: int) -> bool:
        """Take the latest block. True if the signal is now another, so that its past is no guide."""


class SignalWatch:
    """Without a profile it only measures, and keeps its `readings`."""

    def __init__(self, meter: Meter, profile: SignalProfile | None) -> None:
        self._meter, self._judge = meter, Judge(profile, meter.channels) if profile else None
        self.readings: list[Reading] = []
        self.gain = 1.0
        self.problem: str | None = None

    def observe(self, source: BlockFilter, hops: int, hops_since_gap: int) -> bool:
        if not (reading := self._meter.add(source.output, hops, hops_since_gap)):
            return False
        if not self._judge:
            self.readings.append(reading)
            return False
        is_another = self._judge.take(reading)
        self.gain, self.problem = exp(-self._judge.shift / 2), self._judge.problem
        return is_another


class Judge:
    """A new scale moves every band alike, which neither imagery nor muscle does.

    A false unit is mended whenever it shows. Any other very large factor is accepted only at the start:
    later it means that the electrodes have come off.
    """

    def __init__(self, profile: SignalProfile, channels: int) -> None:
        self._profile = profile
        self._natural_shifts = [-2 * log(factor) for factor in MICROVOLTS_PER.values()]
        self._early_shifts: list[float] = []
        self._first_shift = 0.0
        self._usual, self._remembered = [0.0] * len(profile.levels), 0
        self._changes: deque[list[float]] = deque(maxlen=_READINGS_FOR_STEP)
        self._noise = NoiseTest(profile, channels)
        #: How much more power the stream has than it should.
        self.shift = 0.0
        self.problem: str | None = None

    def take(self, reading: Reading) -> bool:
        """True if the signal is now another."""
        was_away = self.problem in (NOT_EEG, OFF_SCALE)
        self.problem, has_stepped = None, False
        if self._noise.take(reading):
            self.problem = NOT_EEG
            self._changes.clear()
        elif len(self._early_shifts) < _EARLY_READINGS:
            self._find_first_scale(reading.levels)
        else:
            has_stepped = self._follow_scale(reading.levels)
        return has_stepped or (was_away and self.problem not in (NOT_EEG, OFF_SCALE))

    def _find_first_scale(self, levels: list[float]) -> None:
        shift = median(level - usual for level, usual in zip(levels, self._profile.levels, strict=True))
        if not _SHIFT_RANGE[0] < shift < _SHIFT_RANGE[1]:
            self.problem = OFF_SCALE
            return
        self._early_shifts.append(shift)
        typical = median_low(self._early_shifts)
        self.shift = self._first_shift = self._snapped(typical)
        if abs(shift - typical) < _LEAST_SHIFT:
            self._remember([level + typical - shift for level in levels], 1)

    def _follow_scale(self, levels: list[float]) -> bool:
        change = [level - usual for level, usual in zip(levels, self._usual, strict=True)]
        if not self._changes and not _is_step(change):
            self._remember(levels, _READINGS_REMEMBERED)
            return False
        self._changes.append(change)
        # The first reading straddles the step.
        lasting = [fmean(band) for band in zip(*(list(self._changes)[1:] or [change]), strict=True)]
        if not (_is_step(lasting) and abs(median(change)) > _LEAST_SHIFT):
            self._changes.clear()
            return False
        self.problem = NEW_SCALE
        return len(self._changes) == _READINGS_FOR_STEP and self._step(median(lasting))

    def _step(self, size: float) -> bool:
        shift = self.shift + size
        if min(abs(shift - known) for known in (self._first_shift, *self._natural_shifts)) > _LARGEST_SHIFT:
            self.problem = OFF_SCALE
            return False
        shift = self._snapped(shift, self._first_shift)
        self._usual = [usual + size for usual in self._usual]
        self.shift, self.problem = shift, None
        self._changes.clear()
        return True

    def _snapped(self, shift: float, *others: float) -> float:
        """A shift near none, or near that of a unit, is most likely just that."""
        return next((known for known in (*others, *self._natural_shifts) if abs(shift - known) < _LEAST_SHIFT), shift)

    def _remember(self, levels: list[float], most: int) -> None:
        self._remembered = min(self._remembered + 1, most)
        self._usual = [old + (new - old) / self._remembered for old, new in zip(self._usual, levels, strict=True)]


def _is_step(change: list[float]) -> bool:
    low, high = min(change), max(change)
    return (low > _LEAST_SHIFT or high < -_LEAST_SHIFT) and high - low < max(_MOST_SPREAD, min(abs(low), abs(high)))
