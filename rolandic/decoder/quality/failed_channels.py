"""Carries on without electrodes that have failed or are absent, by predicting them from the others."""

from collections.abc import Sequence
from typing import Self

import numpy as np

from rolandic.decoder.manifest import Manifest
from rolandic.dsp.spatial import prediction_from_others
from rolandic.dsp.spd import sqrtm
from rolandic.eeg.channels import find_channels, locate_channels, motor_side
from rolandic.utils.arrays import Array, Mask

_MOST_FAILED = 0.25
_NOISE_SIZE = 0.7  # a typical window has less power than the mean one


def why_too_many(channels: Sequence[str], is_failed: Mask) -> str | None:
    """Why the others cannot stand in for these, if they cannot."""
    if is_failed.sum() > _MOST_FAILED * len(channels):
        return f"more than a quarter of the {len(channels)} electrodes have failed"
    sides = [motor_side(name) for name in channels]
    working = {side for side, failed in zip(sides, is_failed, strict=True) if not failed}
    lost = sorted(filter(None, set(sides) - working))
    return f"no electrode over the {lost[0]} motor cortex works" if lost else None


class ChannelPicker:
    """Takes channels from a source's columns. A few of ``eeg`` may be absent, and become NaN."""

    def __init__(
        self, eeg: Sequence[str], essential: Sequence[str], present: dict[str, int] | Sequence[str], source: str
    ) -> None:
        names = list(present)
        wanted = [*eeg, *essential]
        columns = list(present.values()) if isinstance(present, dict) else range(len(names))
        positions = locate_channels(wanted, names)
        self._is_absent = np.array([position is None for position in positions])
        is_eeg_absent, is_essential_absent = np.split(self._is_absent, [len(eeg)])
        if is_essential_absent.any() or why_too_many(eeg, is_eeg_absent):
            find_channels(wanted, names, source)  # raises the error that names them
        self._columns = np.array([columns[position or 0] for position in positions])
        self.absent = [name for name, position in zip(wanted, positions, strict=True) if position is None]

    @classmethod
    def for_model(cls, manifest: Manifest, present: dict[str, int] | Sequence[str], source: str) -> Self:
        if manifest.signal is None:
            return cls((), manifest.channels + manifest.eog_channels, present, source)
        return cls(manifest.channels, manifest.eog_channels, present, source)

    def __call__(self, samples: Array) -> Array:
        chosen = samples.take(self._columns, axis=1)
        return np.where(self._is_absent, np.nan, chosen) if self.absent else chosen


class Electrodes:
    """Knows which have failed, and mends the filtered signal. ``covariance`` is (bands, width, width), where the
    width is delays × channels; its channels are ``names`` and then any EOG."""

    def __init__(self, names: Sequence[str], channels: int, covariance: Array, hops_to_recover: int) -> None:
        self._names = names
        self._channels = channels
        self._covariance = covariance
        self._hops_to_recover = hops_to_recover
        self._failed_until = np.zeros(len(names), int)
        self.is_failed = np.zeros(len(names), bool)
        self.any_failed = False
        self._random = np.random.default_rng(0)
        #: Why there can be no decision, if there cannot.
        self.problem: str | None = None

    def can_spare(self, is_faulty: Mask) -> bool:
        return why_too_many(self._names, is_faulty) is None

    def note(self, is_faulty: Mask, hops: int) -> None:
        """An electrode is taken back only once it has worked for a while, unless it cannot be spared."""
        self._failed_until[is_faulty] = hops + self._hops_to_recover
        is_failed = self._failed_until > hops
        if not self.problem and np.array_equal(is_failed, self.is_failed):
            return
        if not self.can_spare(is_failed):
            self._failed_until[~is_faulty], is_failed = 0, is_faulty
        self.is_failed = is_failed
        self.any_failed = bool(is_failed.any())
        self.problem = why_too_many(self._names, is_failed)
        if self.any_failed and not self.problem:
            is_lost = np.pad(is_failed, (0, self._channels - len(is_failed)))
            self._for_bands = prediction_from_others(self._covariance, np.resize(is_lost, self._covariance.shape[1]))
            missed = np.eye(self._covariance.shape[1]) - self._for_bands
            self._unexplained = _NOISE_SIZE * sqrtm(missed.swapaxes(1, 2) @ self._covariance @ missed)
            eeg = slice(len(is_failed))
            self._for_monitors = prediction_from_others(self._covariance[:, eeg, eeg].sum(axis=0), is_failed)

    def mend(self, filtered: Array, monitors: Array) -> None:
        if self.any_failed and not self.problem:
            # A prediction has less power than its channel had. Noise fills in for it.
            filtered[:] = filtered @ self._for_bands + self._random.standard_normal(filtered.shape) @ self._unexplained
            monitors[:] = monitors @ self._for_monitors
