"""Simulated EEG, for tests and for use without a headset. It supports no claim of accuracy."""

from collections.abc import Sequence

import numpy as np
from scipy import signal

from rolandic.eeg.channels import SENSORIMOTOR
from rolandic.eeg.markers import EYES_CLOSED, REST
from rolandic.recordings.recording import Cue, Recording
from rolandic.utils.arrays import Array

# Sources sit on the central row, in electrode spacings from Cz: C5, C3, Cz, C4, C6.
_SOURCE_COLUMNS = np.array([-3.0, -2.0, 0.0, 2.0, 3.0])
_WEAKENED = {"left": [3], "right": [1], "hands": [1, 3], "feet": [2], "tongue": [0, 4]}
_RHYTHMS = (((9.0, 12.5), 9.0), ((17.0, 25.0), 4.5))  # mu and beta: band in Hz, µV
_BACKGROUND_CORNERS_HZ = (0.5, 2.0, 8.0, 32.0)  # equal power in each makes about 1/f
_BACKGROUND_UV = 6.0
_MAINS_UV = 8.0
_EYES_CLOSED_GAIN = 2.5
_BLINK_UV = 40.0
_BLINK_S = 0.3
_BLINKS_PER_S = 0.1
_CUE_S = 4.0
_PAUSE_S = 4.0


class _Noise:
    """Filtered white noise of unit variance that carries on from chunk to chunk."""

    def __init__(self, sections: Array, width: int, seed: Sequence[int]) -> None:
        self._sections = sections
        self._width = width
        self._random = np.random.default_rng(seed)
        self._state = np.zeros((len(sections), 2, width))
        self._gain = 1 / np.linalg.norm(signal.sosfilt(sections, signal.unit_impulse(2**15)))

    def next(self, count: int) -> Array:
        white = self._random.standard_normal((count, self._width))
        coloured, self._state = signal.sosfilt(self._sections, white, axis=0, zi=self._state)
        noise: Array = coloured * self._gain
        return noise


class SimulatedBrain:
    """1/f background, mains, blinks, and mu and beta rhythms that weaken opposite an imagined hand."""

    def __init__(
        self, rate_hz: float = 160.0, channels: Sequence[str] = SENSORIMOTOR, seed: int = 0, weakening: float = 0.65
    ) -> None:
        self.rate_hz = rate_hz
        self.channels = tuple(channels)
        self._weakening = weakening
        rows, columns = np.array([_position(name) for name in channels]).T
        self._mixing = np.exp(-((columns - _SOURCE_COLUMNS[:, None]) ** 2 + rows**2) / 1.5)
        self._blink_pattern = np.exp(0.5 * (np.minimum(rows, 2) - 1))
        self._rhythms = [
            (_Noise(signal.butter(2, band, "bandpass", fs=rate_hz, output="sos"), 5, (seed, 1, index)), size)
            for index, (band, size) in enumerate(_RHYTHMS)
        ]
        self._background = [
            _Noise(signal.butter(1, corner, fs=rate_hz, output="sos"), len(channels) + 1, (seed, 2, index))
            for index, corner in enumerate(_BACKGROUND_CORNERS_HZ)
        ]
        self._random = np.random.default_rng((seed, 3))
        self._blink_at_s = self._random.exponential(1 / _BLINKS_PER_S)
        self._samples = 0

    def next(self, count: int, intention: str = REST) -> Array:
        """The next ``count`` samples in µV, as (samples, channels)."""
        times = (self._samples + np.arange(count)) / self.rate_hz
        self._samples += count
        strength = np.ones(len(_SOURCE_COLUMNS))
        strength[_WEAKENED.get(intention, [])] = 1 - self._weakening
        strength *= _EYES_CLOSED_GAIN if intention == EYES_CLOSED else 1
        rhythms = sum(noise.next(count) * size for noise, size in self._rhythms) * strength
        background = np.sum([noise.next(count) for noise in self._background], axis=0) * _BACKGROUND_UV
        everywhere = background[:, 0] + _MAINS_UV * np.sin(2 * np.pi * 50 * times)
        eeg = rhythms @ self._mixing + 0.6 * background[:, 1:] + everywhere[:, None]
        samples: Array = (eeg + np.outer(self._blinks(times), self._blink_pattern)).astype(np.float32)
        return samples

    def _blinks(self, times: Array) -> Array:
        wave = np.zeros(len(times))
        while True:
            wave += _BLINK_UV * np.sin(np.pi * np.clip((times - self._blink_at_s) / _BLINK_S, 0, 1)) ** 2
            if self._blink_at_s + _BLINK_S > times[-1]:
                return wave
            self._blink_at_s += _BLINK_S + self._random.exponential(1 / _BLINKS_PER_S)


def _position(name: str) -> tuple[float, float]:
    """Row (front is positive) and column on the sensorimotor grid; other names lie off it."""
    if name not in SENSORIMOTOR:
        return (3.0 if name.startswith(("Fp", "AF", "EOG")) else -3.0), 0.0
    row, column = divmod(SENSORIMOTOR.index(name), 7)
    return 1.0 - row, column - 3.0


def simulate(
    seed: int = 0,
    trials: int = 16,
    classes: Sequence[str] = ("left", "right"),
    rate_hz: float = 160.0,
    channels: Sequence[str] = SENSORIMOTOR,
    weakening: float = 0.65,
) -> Recording:
    """A simulated run of balanced, shuffled cues with rest before each."""
    brain = SimulatedBrain(rate_hz, channels, seed, weakening)
    order = np.random.default_rng((seed, 4)).permutation(np.resize(list(classes), trials)).tolist()
    pieces = []
    cues = []
    samples = 0
    for name in [step for trial in order for step in (REST, trial)] + [REST]:
        length_s = _PAUSE_S if name == REST else _CUE_S
        cues.append(Cue(samples / rate_hz, name, length_s))
        pieces.append(brain.next(round(length_s * rate_hz), name))
        samples += len(pieces[-1])
    names = {name: name for name in (*classes, REST)}
    return Recording(
        np.concatenate(pieces), tuple(channels), rate_hz, tuple(cues), names, f"simulated-{seed}", simulated=True
    )
