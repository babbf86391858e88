"""Judges each electrode's contact from a few seconds of signal, in plain words."""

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
_FLAT_UV = 0.2
_NOISY_UV = 100.0
_NOISY_RATIO = 4.0
_HUM_RATIO = 3.0
_HUM_UV = 20.0
_ADVICE = {
    "flat": "No signal from {}. Check the lead and its plug, and that the electrode touches the skin.",
    "noisy": "Much noise on {}. Part the hair, add gel or saline, press gently, and relax your jaw.",
    "hum": "Mains hum on {}. Improve the contact, the ground's and reference's first, "
    "and move away from chargers and cables.",
}


@dataclass(frozen=True)
class ElectrodeCheck:
    channels: list[str]
    states: list[str]
    amplitudes_uv: list[float]
    advice: list[str]


def check_electrodes(recent: Array, names: Sequence[str], rate_hz: float, unit: str) -> ElectrodeCheck | None:
    """Judge each electrode by the parts of its signal that have no gap. Return None if no electrode has one."""
    signal = np.clip(with_short_gaps_filled(recent, rate_hz), -1e15, 1e15)
    # Differencing removes offset and drift; its effect on the spectrum is undone below.
    steps_uv = np.diff(signal, axis=0) * microvolt_scale(signal, rate_hz, unit)[0]
    frequencies, densities = whole_segment_densities(steps_uv, rate_hz)
    whole_segments = np.isfinite(densities[..., 0]).sum(axis=0)
    if not whole_segments.any():
        return None
    density = np.nansum(densities, axis=0) / np.maximum(1, whole_segments)[:, None]
    power = density[:, 1:] * frequencies[1] / (2 * np.sin(np.pi * frequencies[1:] / rate_hz)) ** 2

    def size_uv(low_hz: float, high_hz: float) -> Array:
        return np.asarray(np.sqrt(power[:, (frequencies[1:] >= low_hz) & (frequencies[1:] <= high_hz)].sum(axis=1)))

    rhythms = size_uv(*_RHYTHMS_HZ)
    hum = np.maximum(size_uv(47, 53), size_uv(57, 63))
    is_flat = rhythms < _FLAT_UV
    usual = 0.0 if is_flat.all() else float(np.median(rhythms[~is_flat]))
    faults = [is_flat, rhythms > min(_NOISY_UV, _NOISY_RATIO * usual), hum > np.maximum(_HUM_UV, _HUM_RATIO * rhythms)]
    states: list[str] = np.select(faults, list(_ADVICE), "ok").tolist()
    advice = [
        text.format(listing(name for name, state in zip(names, states, strict=True) if state == fault))
        for fault, text in _ADVICE.items()
        if fault in states
    ]
    if are_anonymous(names):
        advice.append("The stream does not name its electrodes. Name them here, or the built-in model cannot help.")
    elif not set(names) & set(SENSORIMOTOR):
        advice.append(
            "No electrode lies over the motor cortex, near C3, Cz or C4. "
            "Motor imagery is unlikely to work with this headset."
        )
    return ElectrodeCheck(list(names), states, rhythms.round(1).tolist(), advice)
