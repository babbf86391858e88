"""Amplitude scale, for files and live streams alike."""

import re
from collections import Counter
from collections.abc import Iterable

import numpy as np

from rolandic.arrays import Array
from rolandic.errors import SettingsError

MICROVOLTS_PER = {"uV": 1.0, "V": 1e6, "mV": 1e3, "nV": 1e-3}

# Scalp EEG between 4 and 35 Hz lies well inside this span; a wrong prefix moves it a thousandfold.
_PLAUSIBLE_UV = (0.3, 1000.0)
_RHYTHMS_HZ = (4.0, 35.0)
_MAX_PIECES = 120
_PREFIXES = {"": "V", "u": "uV", "µ": "uV", "μ": "uV", "micro": "uV", "m": "mV", "milli": "mV"}
_PREFIXES |= {"n": "nV", "nano": "nV"}
_POWERS_OF_TEN = {"0": "V", "-3": "mV", "-6": "uV", "-9": "nV"}  # how MNE-LSL declares units


def parse_unit(text: str) -> str | None:
    text = text.strip().lower()
    match = re.fullmatch(r"(.*?)[\s_-]?v(?:olts?)?", text)
    return _PREFIXES.get(match[1]) if match else _POWERS_OF_TEN.get(text)


def common_unit(texts: Iterable[str]) -> str | None:
    """The unit that most channels declare."""
    units = Counter(filter(None, map(parse_unit, texts)))
    return units.most_common(1)[0][0] if units else None


def require_unit(text: str) -> str:
    if unit := parse_unit(text):
        return unit
    raise SettingsError(f"{text!r} is not a unit of voltage.", "Use --unit V, mV, uV or nV.")


def amplitude(signal: Array, rate_hz: float, band_hz: tuple[float, float] = _RHYTHMS_HZ) -> float:
    """The typical standard deviation within a band: the median over seconds and over live channels."""
    length = min(len(signal), max(8, round(rate_hz)))
    if length < 8 or not signal.size:
        return 0.0
    starts = np.linspace(0, len(signal) - length, min(_MAX_PIECES, len(signal) // length)).astype(int)
    taper = np.hanning(length)[:, None]
    frequencies = np.fft.rfftfreq(length, 1 / rate_hz)
    in_band = (frequencies >= band_hz[0]) & (frequencies <= band_hz[1])
    with np.errstate(all="ignore"):
        pieces = np.stack([signal[start : start + length] for start in starts]).astype(float)
        spectra = np.fft.rfft((pieces - pieces.mean(axis=1, keepdims=True)) * taper, axis=1)
        powers = (np.abs(spectra[:, in_band]) ** 2).sum(axis=1) * 2 / (length * (taper**2).sum())
        live = powers[np.isfinite(powers) & (np.ptp(pieces, axis=1) > 0)]
    return float(np.sqrt(np.median(live))) if live.size else 0.0


def microvolt_scale(
    signal: Array, rate_hz: float, declared: str | None, forced: str | None = None
) -> tuple[float, str | None]:
    """The factor to microvolts, and a warning where the amplitude contradicts the unit."""
    assumed = forced or declared or "uV"
    size = amplitude(signal, rate_hz)
    fitting = [unit for unit, scale in MICROVOLTS_PER.items() if _is_plausible(size * scale)]
    if size == 0 or assumed in fitting:
        return MICROVOLTS_PER[assumed], None
    if forced or not fitting:
        return MICROVOLTS_PER[assumed], f"Read in {assumed}, the amplitude is not that of EEG; check --unit."
    claim = f"The unit is given as {declared}" if declared else "No unit is given"
    return MICROVOLTS_PER[fitting[0]], (
        f"{claim}, but the amplitude is that of EEG in {fitting[0]}, so it is read as such; --unit overrides."
    )


def _is_plausible(size_uv: float) -> bool:
    return _PLAUSIBLE_UV[0] <= size_uv <= _PLAUSIBLE_UV[1]
