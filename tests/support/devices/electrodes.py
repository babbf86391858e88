"""The voltages that an emulated device measures."""

from pathlib import Path

import numpy as np

_DRIFT_PERIOD_S = 120


def add_options(parser, channels):
    """Add the command-line options that ``from_options`` reads."""
    signal = "a recording, a .npy of (samples, channels) in microvolts, or the .orders of a simulated wearer"
    parser.add_argument("signal", type=Path, help=signal)
    parser.add_argument("--rate-hz", type=float, help="the rate of a .npy; by default, the device's")
    parser.add_argument("--channels", default=",".join(channels), help="a recording's channels, in the pins' order")
    parser.add_argument("--mains-hz", type=float, default=50.02)
    parser.add_argument("--clean", action="store_true", help="add no electrode offsets, drift or mains hum")


def from_options(options, pins, device_hz):
    """Load the signal that the command line names. Pins beyond the signal's channels measure nothing."""
    if options.signal.suffix == ".orders":
        from tests.support.devices.wearer import Wearer

        return Wearer(options.signal, options.channels.split(",")[:pins], device_hz)
    if options.signal.suffix == ".npy":
        signal = np.load(options.signal)[:, :pins]
        rate_hz = options.rate_hz or device_hz
    else:
        signal, rate_hz = _read_recording(options.signal, options.channels.split(",")[:pins])
    signal = np.pad(signal.astype(float), [(0, 0), (0, pins - signal.shape[1])])
    interference = None if options.clean else Interference(pins, options.mains_hz, options.seed)
    electrodes = Electrodes(signal, rate_hz, interference)
    electrodes.set_rate(device_hz)
    return electrodes


def _read_recording(path, names):
    """Return the named channels of a recording, in microvolts, and its rate."""
    import mne

    raw = mne.io.read_raw(path, verbose="error")
    labels = [label.strip(". ").lower() for label in raw.ch_names]
    volts = raw.get_data([labels.index(name.lower()) for name in names])
    return volts.T * 1e6, raw.info["sfreq"]


class Interference:
    """What a DC-coupled amplifier measures beside the EEG: electrode offsets, slow drift and mains hum."""

    def __init__(self, pins, mains_hz, seed):
        rng = np.random.default_rng([seed, 1])  # The radio draws from the plain seed.
        self._mains_hz = mains_hz
        self._offset_uv = rng.uniform(-40_000, 40_000, pins)
        self._drift_uv = rng.uniform(100, 500, pins)
        self._drift_phase = rng.uniform(0, 2 * np.pi, pins)
        self._hum_uv = rng.uniform(20, 150, pins)
        self._hum_phase = rng.uniform(0, 1, pins)

    def at(self, time_s):
        """Return the microvolts on each pin at that time."""
        drift = self._drift_uv * np.sin(2 * np.pi * time_s / _DRIFT_PERIOD_S + self._drift_phase)
        hum = self._hum_uv * np.sin(2 * np.pi * self._mains_hz * time_s + self._hum_phase)
        return self._offset_uv + drift + hum


class Electrodes:
    """A signal that repeats at its end, sampled at the device's rate."""

    def __init__(self, signal, signal_hz, interference):
        self._signal = signal
        self._signal_hz = signal_hz
        self._interference = interference
        self._resampled = signal
        self.rate_hz = signal_hz

    def set_rate(self, rate_hz):
        """Sample at this rate from now on."""
        self.rate_hz = rate_hz
        self._resampled = self._signal
        if rate_hz != self._signal_hz:
            # The signal repeats, so its spectrum resamples it exactly.
            count = round(len(self._signal) * rate_hz / self._signal_hz)
            spectrum = np.fft.rfft(self._signal, axis=0, norm="forward")
            self._resampled = np.fft.irfft(spectrum, count, axis=0, norm="forward")

    def sample(self, number):
        """Return the microvolts on each pin at that sample."""
        values = self._resampled[number % len(self._resampled)]
        if self._interference:
            return values + self._interference.at(number / self.rate_hz)
        return values
