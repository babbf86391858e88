"""Simulates motor-imagery EEG, for tests and for use without a headset. It supports no claim of accuracy."""

from collections.abc import Sequence

import numpy as np
from scipy import signal

from rolandic.eeg.channels import SENSORIMOTOR
from rolandic.eeg.markers import EYES_CLOSED, REST
from rolandic.recordings.recording import Cue, Recording
from rolandic.utils.arrays import Array

# The rhythms have five sources on the central row, under C5, C3, Cz, C4 and C6. These are their distances
# to the right of Cz, in electrode spacings.
_SOURCE_COLUMNS = np.array([-3.0, -2.0, 0.0, 2.0, 3.0])
# The sources that each kind of imagery weakens. A hand weakens the source on the opposite side.
_WEAKENED_SOURCES = {"left": [3], "right": [1], "hands": [1, 3], "feet": [2], "tongue": [0, 4]}
# A source fades to 1/e at this squared distance, in electrode spacings.
_SOURCE_SPREAD = 1.5
# The mu and beta rhythms: each one's band in Hz, and its amplitude in µV.
_RHYTHMS = (((9.0, 12.5), 9.0), ((17.0, 25.0), 4.5))
# Low-passed noises of equal power with these corners add up to a spectrum of about 1/f.
_BACKGROUND_CORNERS_HZ = (0.5, 2.0, 8.0, 32.0)
_BACKGROUND_UV = 6.0
# The size of each channel's own background, relative to the background that all channels share.
_OWN_BACKGROUND_GAIN = 0.6
_MAINS_HZ = 50
_MAINS_UV = 8.0
_EYES_CLOSED_GAIN = 2.5
_BLINK_UV = 40.0
_BLINK_S = 0.3
_BLINKS_PER_S = 0.1
_CUE_S = 4.0
_PAUSE_S = 4.0
_GRID_WIDTH = 7  # `SENSORIMOTOR` lists the rows FC, C and CP, of this many electrodes each.


class _Noise:
    """Filtered white noise of unit variance, in ``width`` independent columns, that runs on from chunk to chunk."""

    def __init__(self, sections: Array, width: int, seed: Sequence[int]) -> None:
        self._sections = sections
        self._width = width
        self._random = np.random.default_rng(seed)
        self._state = np.zeros((len(sections), 2, width))
        impulse_response = signal.sosfilt(sections, signal.unit_impulse(2**15))
        self._gain = 1 / np.linalg.norm(impulse_response)

    def next(self, count: int) -> Array:
        """Return the next ``count`` samples, as (samples, width)."""
        white = self._random.standard_normal((count, self._width))
        coloured, self._state = signal.sosfilt(self._sections, white, axis=0, zi=self._state)
        noise: Array = coloured * self._gain
        return noise


class SimulatedBrain:
    """An endless source of EEG: 1/f background, mains, blinks, and mu and beta rhythms that imagery weakens.

    ``weakening`` is the share of its amplitude that a rhythm loses during imagery.
    """

    def __init__(
        self, rate_hz: float = 160.0, channels: Sequence[str] = SENSORIMOTOR, seed: int = 0, weakening: float = 0.65
    ) -> None:
        self.rate_hz = rate_hz
        self.channels = tuple(channels)
        self._weakening = weakening
        rows, columns = np.array([_grid_position(name) for name in channels]).T
        squared_distances = (columns - _SOURCE_COLUMNS[:, None]) ** 2 + rows**2
        self._mixing = np.exp(-squared_distances / _SOURCE_SPREAD)
        # Blinks are largest at the front.
        self._blink_pattern = np.exp(0.5 * (np.minimum(rows, 2) - 1))
        # Each part has a random generator of its own, so the signal does not depend on the chunking.
        self._rhythms: list[tuple[_Noise, float]] = []
        for index, (band_hz, amplitude_uv) in enumerate(_RHYTHMS):
            band_pass = signal.butter(2, band_hz, "bandpass", fs=rate_hz, output="sos")
            self._rhythms.append((_Noise(band_pass, len(_SOURCE_COLUMNS), (seed, 1, index)), amplitude_uv))
        self._background: list[_Noise] = []
        for index, corner_hz in enumerate(_BACKGROUND_CORNERS_HZ):
            low_pass = signal.butter(1, corner_hz, fs=rate_hz, output="sos")
            # The first column is shared by all channels, and each channel has one more of its own.
            self._background.append(_Noise(low_pass, len(channels) + 1, (seed, 2, index)))
        self._random = np.random.default_rng((seed, 3))
        self._blink_at_s = self._random.exponential(1 / _BLINKS_PER_S)
        self._samples = 0

    def next(self, count: int, intention: str = REST) -> Array:
        """Return the next ``count`` samples in µV, as (samples, channels), while the person does ``intention``."""
        times_s = (self._samples + np.arange(count)) / self.rate_hz
        self._samples += count
        strength = np.ones(len(_SOURCE_COLUMNS))
        strength[_WEAKENED_SOURCES.get(intention, [])] = 1 - self._weakening
        if intention == EYES_CLOSED:
            strength *= _EYES_CLOSED_GAIN
        sources = sum(noise.next(count) * amplitude_uv for noise, amplitude_uv in self._rhythms) * strength
        background = np.sum([noise.next(count) for noise in self._background], axis=0) * _BACKGROUND_UV
        shared = background[:, 0] + _MAINS_UV * np.sin(2 * np.pi * _MAINS_HZ * times_s)
        eeg = sources @ self._mixing + _OWN_BACKGROUND_GAIN * background[:, 1:] + shared[:, None]
        blinks = np.outer(self._blinks(times_s), self._blink_pattern)
        samples: Array = (eeg + blinks).astype(np.float32)
        return samples

    def _blinks(self, times_s: Array) -> Array:
        """Return the blinks' waveform at these times. When a blink is over, the time of the next is drawn."""
        wave = np.zeros(len(times_s))
        while True:
            progress = np.clip((times_s - self._blink_at_s) / _BLINK_S, 0, 1)
            wave += _BLINK_UV * np.sin(np.pi * progress) ** 2
            if self._blink_at_s + _BLINK_S > times_s[-1]:
                return wave
            self._blink_at_s += _BLINK_S + self._random.exponential(1 / _BLINKS_PER_S)


def _grid_position(name: str) -> tuple[float, float]:
    """Return how many electrode spacings a channel lies in front of Cz, and to its right.

    A channel outside the sensorimotor grid is put on the midline, far in front or far behind.
    """
    if name in SENSORIMOTOR:
        row, column = divmod(SENSORIMOTOR.index(name), _GRID_WIDTH)
        return 1.0 - row, column - 3.0
    if name.startswith(("Fp", "AF", "EOG")):
        return 3.0, 0.0
    return -3.0, 0.0


def simulate(
    seed: int = 0,
    trials: int = 16,
    classes: Sequence[str] = ("left", "right"),
    rate_hz: float = 160.0,
    channels: Sequence[str] = SENSORIMOTOR,
    weakening: float = 0.65,
) -> Recording:
    """Return a simulated run of balanced, shuffled trials, with a rest before each and one at the end."""
    brain = SimulatedBrain(rate_hz, channels, seed, weakening)
    balanced = np.resize(list(classes), trials)
    intentions = [REST]
    for name in np.random.default_rng((seed, 4)).permutation(balanced).tolist():
        intentions += [name, REST]
    pieces = []
    cues = []
    samples = 0
    for intention in intentions:
        length_s = _PAUSE_S if intention == REST else _CUE_S
        cues.append(Cue(samples / rate_hz, intention, length_s))
        pieces.append(brain.next(round(length_s * rate_hz), intention))
        samples += len(pieces[-1])
    return Recording(
        np.concatenate(pieces),
        tuple(channels),
        rate_hz,
        tuple(cues),
        classes={name: name for name in (*classes, REST)},
        name=f"simulated-{seed}",
        simulated=True,
    )
