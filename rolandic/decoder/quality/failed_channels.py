"""Carries on without electrodes that have failed or are absent, by predicting them from the others."""

from collections.abc import Sequence
from typing import Self

import numpy as np

from rolandic.decoder.manifest import Manifest
from rolandic.dsp.spatial import prediction_from_others
from rolandic.dsp.spd import sqrtm
from rolandic.eeg.channels import find_channels, locate_channels, motor_side
from rolandic.utils.arrays import Array, Mask

_MOST_FAILED_SHARE = 0.25
# The amplitude of the added noise is scaled by this, because a typical window has less power than the mean window.
_NOISE_SIZE = 0.7


def why_too_many(channels: Sequence[str], is_failed: Mask) -> str | None:
    """Return why the working electrodes cannot stand in for the failed ones, or None if they can."""
    if is_failed.sum() > _MOST_FAILED_SHARE * len(channels):
        return f"more than a quarter of the {len(channels)} electrodes have failed"
    sides = [motor_side(name) for name in channels]
    working_sides = {side for side, failed in zip(sides, is_failed, strict=True) if not failed}
    lost_sides = [side for side in sides if side and side not in working_sides]
    if lost_sides:
        return f"no electrode over the {min(lost_sides)} motor cortex works"
    return None


class ChannelPicker:
    """Takes the channels ``eeg`` and then ``essential`` from a source's columns, when called with its samples.

    A few of ``eeg`` may be absent, and become NaN. If too many are, or any of ``essential``, it raises ChannelError,
    which names the ``source``. ``present`` lists the source's channels in order, or maps each name to its column.
    """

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
            find_channels(wanted, names, source)  # This raises the error that names the absent channels.
        # An absent channel reads the first column, and is then overwritten with NaN.
        self._columns = np.array([columns[position or 0] for position in positions])
        #: The names of the channels that the source lacks.
        self.absent = [name for name, position in zip(wanted, positions, strict=True) if position is None]

    @classmethod
    def for_model(cls, manifest: Manifest, present: dict[str, int] | Sequence[str], source: str) -> Self:
        """Return a picker for a model's channels. A model of format 1 needs all of them, and any model its EOG."""
        if manifest.signal is None:
            return cls((), manifest.channels + manifest.eog_channels, present, source)
        return cls(manifest.channels, manifest.eog_channels, present, source)

    def __call__(self, samples: Array) -> Array:
        chosen = samples.take(self._columns, axis=1)
        return np.where(self._is_absent, np.nan, chosen) if self.absent else chosen


class Electrodes:
    """Tracks which electrodes have failed, and replaces them in the filtered signal.

    In each band, the failed channels F are predicted from the working channels K by linear regression on the training
    signal's covariance C:

        x[F] = x[K] C[K, K]^-1 C[K, F] + noise

    The prediction alone would have less power than the channel had, and would make the window's covariance singular. So
    Gaussian noise is added, in proportion to the residual covariance C[F, F] - C[F, K] C[K, K]^-1 C[K, F]. The noise
    has a fixed seed, so decoding is repeatable. The artifact monitors are predicted too, without noise.

    ``covariance`` is shaped (bands, width, width), where the width is delays × ``channels``. The channels are the
    electrodes in ``names`` and then any EOG.
    """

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
        """Return whether the other electrodes can stand in for these."""
        return why_too_many(self._names, is_faulty) is None

    def note(self, is_faulty: Mask, hops: int) -> None:
        """Record which electrodes are faulty at this hop, and update the set of failed ones.

        An electrode is used again only after it has worked for a while, unless the decoder cannot do without it.
        """
        self._failed_until[is_faulty] = hops + self._hops_to_recover
        is_failed = self._failed_until > hops
        if not self.problem and np.array_equal(is_failed, self.is_failed):
            return
        if not self.can_spare(is_failed):
            self._failed_until[~is_faulty] = 0
            is_failed = is_faulty
        self.is_failed = is_failed
        self.any_failed = bool(is_failed.any())
        self.problem = why_too_many(self._names, is_failed)
        if self.any_failed and not self.problem:
            self._fit_predictions()

    def _fit_predictions(self) -> None:
        """Compute the matrices that `mend` applies, for the electrodes that have failed."""
        electrodes = len(self.is_failed)
        width = self._covariance.shape[1]
        # The mask is extended over the EOG channels, and then repeated for each delay.
        is_lost = np.pad(self.is_failed, (0, self._channels - electrodes))
        self._band_prediction = prediction_from_others(self._covariance, np.resize(is_lost, width))
        to_residual = np.eye(width) - self._band_prediction
        residual_covariance = to_residual.swapaxes(1, 2) @ self._covariance @ to_residual
        self._noise_mixing = _NOISE_SIZE * sqrtm(residual_covariance)
        broadband_covariance = self._covariance[:, :electrodes, :electrodes].sum(axis=0)
        self._monitor_prediction = prediction_from_others(broadband_covariance, self.is_failed)

    def mend(self, filtered: Array, monitors: Array) -> None:
        """Replace the failed electrodes, in place, in a filtered block and in its monitors."""
        if self.any_failed and not self.problem:
            noise = self._random.standard_normal(filtered.shape) @ self._noise_mixing
            filtered[:] = filtered @ self._band_prediction + noise
            monitors[:] = monitors @ self._monitor_prediction
