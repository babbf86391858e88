"""Amplitude scale, for files and live streams alike."""

import re
from collections import Counter
from collections.abc import Iterable

import numpy as np

from rolandic.dsp.autoregression import model_order
from rolandic.dsp.gaps import with_short_gaps_filled
from rolandic.errors import SettingsError
from rolandic.utils.arrays import Array

MICROVOLTS_PER = {"uV": 1.0, "V": 1e6, "mV": 1e3, "nV": 1e-3}

# Scalp EEG between 4 and 35 Hz lies well inside this span; a wrong prefix moves it a thousandfold.
_PLAUSIBLE_UV = (0.3, 1000.0)
_RHYTHMS_HZ = (4.0, 35.0)
_MOST_PIECES = 30
_FEWEST_PIECES = 8
_ENOUGH_SPECTRA = 640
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


def amplitude(signal: Array, rate_hz: float) -> float:
    """The size of the rhythms: their standard deviation's median over seconds and live channels."""
    powers = _band_powers(signal, rate_hz, 1.0, _RHYTHMS_HZ)
    return float(np.sqrt(np.median(powers[powers > 0]))) if powers.any() else 0.0


def typical_deviation(signal: Array, rate_hz: float) -> float:
    """The live channels' median standard deviation above 1 Hz."""
    powers = _band_powers(signal, rate_hz, 4.0, (1.0, np.inf))
    live = powers[:, powers.any(axis=0)]
    return float(np.sqrt(np.median(live.sum(axis=0) / (live > 0).sum(axis=0)))) if live.size else 0.0


def _band_powers(signal: Array, rate_hz: float, piece_s: float, band_hz: tuple[float, float]) -> Array:
    """(pieces, channels), and 0 where a piece is flat or broken."""
    length = min(len(signal), max(8, round(piece_s * rate_hz)))
    if length < 8 or not signal.size:
        return np.zeros((1, 1))
    pieces = min(_MOST_PIECES, max(_FEWEST_PIECES, _ENOUGH_SPECTRA // signal.shape[1]), len(signal) // length)
    starts = np.linspace(0, len(signal) - length, pieces).astype(int)
    taper = np.hanning(length)[:, None]
    frequencies = np.fft.rfftfreq(length, 1 / rate_hz)
    in_band = (frequencies >= band_hz[0]) & (frequencies <= band_hz[1])
    powers = np.zeros((len(starts), signal.shape[1]))
    with np.errstate(all="ignore"):
        for power, start in zip(powers, starts, strict=True):
            piece = _filled_piece(signal, start, length, rate_hz)
            piece = piece - piece[0].astype(float)
            spectrum = np.fft.rfft((piece - piece.mean(axis=0)) * taper, axis=0)[in_band]
            power[:] = (spectrum.real**2 + spectrum.imag**2).sum(axis=0)
        powers *= 2 / (length * (taper**2).sum())
    return np.where(np.isfinite(powers), powers, 0.0)


def _filled_piece(signal: Array, start: int, length: int, rate_hz: float) -> Array:
    """Return a piece of the signal. Its short gaps are filled, since a lossy link leaves hardly a second whole."""
    piece = signal[start : start + length]
    if not np.isnan(piece).any():
        return piece
    margin = 2 * model_order(rate_hz)
    first = max(0, start - margin)
    return with_short_gaps_filled(signal[first : start + length + margin], rate_hz)[start - first :][:length]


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
