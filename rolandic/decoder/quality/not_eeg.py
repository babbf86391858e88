"""Tells EEG from what an amplifier gives when the headset is off."""

from rolandic.decoder.manifest import SignalProfile
from rolandic.decoder.quality.signal_stats import Reading

CHANNELS_WITH_NEIGHBOURS = 8

# Each test: noise lies below the first value, and the signal is trusted again above the second.
# It applies only if the training signal lies above the third.
_CORRELATION = (0.04, 0.07, 0.12)
_TILT = (0.6, 1.1, 2.0)
_SHARED_SIGNAL = (0.01, 0.03)  # of the difference between channels that training had
_READINGS_TO_DOUBT = 6
_READINGS_TO_TRUST = 4


class NoiseTest:
    """In EEG, neighbouring channels are related but not the same, and slow waves are larger than fast ones."""

    def __init__(self, usual: SignalProfile, channels: int) -> None:
        self._usual = usual
        self._is_dense = channels >= CHANNELS_WITH_NEIGHBOURS
        self._is_noise = False
        self._readings_against = 0

    def take(self, reading: Reading) -> bool:
        """Whether the signal is noise. A burst of muscle can look like it, so a verdict changes only slowly."""
        usual = self._usual
        limit = int(self._is_noise)
        is_unrelated = usual.correlation > _CORRELATION[2] and reading.correlation < _CORRELATION[limit]
        is_white = usual.tilt > _TILT[2] and reading.tilt < _TILT[limit]
        is_shared = 1 - reading.correlation < _SHARED_SIGNAL[limit] * (1 - usual.correlation)
        seems_noise = is_unrelated or is_white or is_shared
        if seems_noise != self._is_noise:
            self._readings_against += 1
        else:
            self._readings_against = 0 if self._is_noise else max(0, self._readings_against - 2)
        needed = _READINGS_TO_TRUST if self._is_noise else 1 if is_unrelated and self._is_dense else _READINGS_TO_DOUBT
        if self._readings_against >= needed:
            self._is_noise = seems_noise
            self._readings_against = 0
        return self._is_noise
