"""Notices a stream whose scale is far from the training data's, and finds the factor that mends it."""

from collections import deque
from statistics import median_low

from rolandic.units import MICROVOLTS_PER

_TOLERANCE = 8.0  # people and headsets differ by less than this
_CHECKS_KEPT = 5
_HOPS_PER_EARLY_CHECK, _HOPS_PER_CHECK = 10, 100
_GAIN_RANGE = (1e-9, 1e12)


class ScaleWatch:
    """A false unit is mended whenever it shows. Any other factor is accepted only at the start:
    later it means that the electrodes have come off, and then nothing must be decoded."""

    def __init__(self, expected_uv: float) -> None:
        self._expected_uv = expected_uv
        self._amplitudes: deque[float] = deque(maxlen=_CHECKS_KEPT)
        self._accepted = list(MICROVOLTS_PER.values())
        self.next_check = _HOPS_PER_EARLY_CHECK
        self.gain = 1.0
        self.is_lost = False

    def check(self, amplitude: float, hops: int) -> None:
        is_early = len(self._amplitudes) < _CHECKS_KEPT
        self.next_check = hops + (_HOPS_PER_EARLY_CHECK if is_early or self.is_lost else _HOPS_PER_CHECK)
        if not amplitude > 0:
            return
        self._amplitudes.append(amplitude)
        needed = self._expected_uv / median_low(self._amplitudes)
        fitting = [gain for gain in (self.gain, *self._accepted) if 1 / _TOLERANCE < gain / needed < _TOLERANCE]
        if not fitting and is_early and _GAIN_RANGE[0] < needed < _GAIN_RANGE[1]:
            self._accepted.append(needed)
            fitting = [needed]
        self.is_lost = not fitting
        self.gain = fitting[0] if fitting else self.gain
