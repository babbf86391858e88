"""Judges each electrode's contact from a few seconds of signal, and gives advice in plain words.

A stream reports no impedances, so contact is judged by the RMS amplitude of the EEG's rhythms and of the mains hum.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rolandic.dsp.gaps import with_short_gaps_filled
from rolandic.dsp.spectral import whole_segment_densities
from rolandic.eeg.channels import SENSORIMOTOR, are_anonymous
from rolandic.eeg.units import microvolt_scale
from rolandic.utils.arrays import Array
from rolandic.utils.text import listing

_RHYTHMS_HZ = (4, 35)
_MAINS_50_HZ = (47, 53)
_MAINS_60_HZ = (57, 63)
#: Samples are clipped to this size, so that their squares cannot overflow.
_LARGEST_SAMPLE = 1e15
#: An electrode is flat if its rhythms are smaller than this.
_FLAT_UV = 0.2
#: An electrode is noisy if its rhythms exceed either this amplitude, or this multiple of the median electrode's.
_NOISY_UV = 100.0
_NOISY_RATIO = 4.0
#: An electrode hums if the mains exceeds both this amplitude, and this multiple of the electrode's own rhythms.
_HUM_UV = 20.0
_HUM_RATIO = 3.0
_ADVICE = {
    "flat": "No signal from {}. Check the lead and its plug, and that the electrode touches the skin.",
    "noisy": "Much noise on {}. Part the hair, add gel or saline, press gently, and relax your jaw.",
    "hum": "Mains hum on {}. Improve the contact, the ground's and reference's first, "
    "and move away from chargers and cables.",
}


@dataclass(frozen=True)
class ElectrodeCheck:
    """The state of each electrode, and what the person can do about the faults."""

    channels: list[str]
    #: For each electrode: "ok", "flat", "noisy" or "hum".
    states: list[str]
    #: The RMS amplitude of each electrode's rhythms.
    amplitudes_uv: list[float]
    advice: list[str]


def check_electrodes(recent: Array, names: Sequence[str], rate_hz: float, unit: str) -> ElectrodeCheck | None:
    """Judge each electrode by the parts of its signal that have no gap. Return None if no electrode has such a part.

    ``recent`` is (samples, electrodes), with NaN for lost samples.
    """
    spectrum = _power_spectrum(recent, rate_hz, unit)
    if spectrum is None:
        return None
    frequencies_hz, power = spectrum

    def amplitude_uv(low_hz: float, high_hz: float) -> Array:
        in_band = (frequencies_hz >= low_hz) & (frequencies_hz <= high_hz)
        return np.asarray(np.sqrt(power[:, in_band].sum(axis=1)))

    rhythms_uv = amplitude_uv(*_RHYTHMS_HZ)
    hum_uv = np.maximum(amplitude_uv(*_MAINS_50_HZ), amplitude_uv(*_MAINS_60_HZ))
    is_flat = rhythms_uv < _FLAT_UV
    median_uv = 0.0 if is_flat.all() else float(np.median(rhythms_uv[~is_flat]))
    is_noisy = rhythms_uv > min(_NOISY_UV, _NOISY_RATIO * median_uv)
    has_hum = hum_uv > np.maximum(_HUM_UV, _HUM_RATIO * rhythms_uv)
    # An electrode with several faults is given the first of them.
    states: list[str] = np.select([is_flat, is_noisy, has_hum], ["flat", "noisy", "hum"], "ok").tolist()
    return ElectrodeCheck(list(names), states, rhythms_uv.round(1).tolist(), _advice(names, states))


def _power_spectrum(recent: Array, rate_hz: float, unit: str) -> tuple[Array, Array] | None:
    """Return the frequencies above 0 Hz, and the power in each bin as (electrodes, frequencies) in µV².

    The spectrum is averaged over the segments that have no gap. Return None if there is no such segment.
    """
    signal = np.clip(with_short_gaps_filled(recent, rate_hz), -_LARGEST_SAMPLE, _LARGEST_SAMPLE)
    # Differencing removes the offset and drift. Its effect on the spectrum is undone below.
    steps_uv = np.diff(signal, axis=0) * microvolt_scale(signal, rate_hz, unit)[0]
    frequencies_hz, densities = whole_segment_densities(steps_uv, rate_hz)
    whole_segments = np.isfinite(densities[..., 0]).sum(axis=0)
    if not whole_segments.any():
        return None
    density = np.nansum(densities, axis=0) / np.maximum(1, whole_segments)[:, None]
    bin_width_hz = frequencies_hz[1]
    differencing_gain = 2 * np.sin(np.pi * frequencies_hz[1:] / rate_hz)
    return frequencies_hz[1:], density[:, 1:] * bin_width_hz / differencing_gain**2


def advice_on_contact(names: Sequence[str], states: Sequence[str]) -> list[str]:
    """Return a line for each kind of fault among these electrodes."""
    advice = []
    for fault, text in _ADVICE.items():
        faulty = [name for name, state in zip(names, states, strict=True) if state == fault]
        if faulty:
            advice.append(text.format(listing(faulty)))
    return advice


def _advice(names: Sequence[str], states: Sequence[str]) -> list[str]:
    """Return the advice on contact, and one more line if the montage is unnamed or misses the motor cortex."""
    advice = advice_on_contact(names, states)
    if are_anonymous(names):
        advice.append("The stream does not name its electrodes. Name them here, or the built-in model cannot help.")
    elif not set(names) & set(SENSORIMOTOR):
        advice.append(
            "No electrode lies over the motor cortex, near C3, Cz or C4. "
            "Motor imagery is unlikely to work with this headset."
        )
    return advice
