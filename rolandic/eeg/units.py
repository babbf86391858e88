"""Reads units of voltage, and checks them against the signal's amplitude, in files and live streams alike."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence

import numpy as np

from rolandic.dsp.autoregression import model_order
from rolandic.dsp.gaps import with_short_gaps_filled
from rolandic.errors import SettingsError
from rolandic.utils.arrays import Array

#: The known units. Where the amplitude fits several, the first one is chosen.
MICROVOLTS_PER = {"uV": 1.0, "V": 1e6, "mV": 1e3, "nV": 1e-3}

# Scalp EEG between 4 and 35 Hz lies well inside this span; a wrong prefix moves it a thousandfold.
_PLAUSIBLE_UV = (0.3, 1000.0)
_RHYTHMS_HZ = (4.0, 35.0)
# The amplitude is measured on pieces from all over the signal. With more channels, fewer pieces give enough spectra.
_MOST_PIECES = 30
_FEWEST_PIECES = 8
_ENOUGH_SPECTRA = 640
_FEWEST_SAMPLES = 8
_PREFIXES = {"": "V", "u": "uV", "µ": "uV", "μ": "uV", "micro": "uV", "m": "mV", "milli": "mV", "n": "nV", "nano": "nV"}
_POWERS_OF_TEN = {"0": "V", "-3": "mV", "-6": "uV", "-9": "nV"}  # MNE-LSL declares units in this way.


def parse_unit(text: str) -> str | None:
    """Return the key of `MICROVOLTS_PER` that a text such as ``microvolts`` means, or None if it means none."""
    text = text.strip().lower()
    match = re.fullmatch(r"(.*?)[\s_-]?v(?:olts?)?", text)
    return _PREFIXES.get(match[1]) if match else _POWERS_OF_TEN.get(text)


def common_unit(texts: Iterable[str]) -> str | None:
    """Return the unit of voltage that most channels declare, or None if none does."""
    units = Counter(filter(None, map(parse_unit, texts)))
    return units.most_common(1)[0][0] if units else None


def require_unit(text: str) -> str:
    """Return the unit that a value of ``--unit`` means, or raise SettingsError."""
    if unit := parse_unit(text):
        return unit
    raise SettingsError(f"{text!r} is not a unit of voltage.", "Use --unit V, mV, uV or nV.")


def amplitude(signal: Array, rate_hz: float, columns: Sequence[int] | None = None) -> float:
    """Return the standard deviation from 4 to 35 Hz, as the median over seconds and channels that are not flat.

    It is in the signal's own unit, and 0 if there is nothing to measure. With ``columns``, only those count.
    """
    powers = _band_powers(signal, rate_hz, 1.0, _RHYTHMS_HZ)
    if columns is not None and powers.any():
        powers = powers[:, columns]
    return float(np.sqrt(np.median(powers[powers > 0]))) if powers.any() else 0.0


def typical_deviation(signal: Array, rate_hz: float) -> float:
    """Return the standard deviation above 1 Hz, as the median over the channels that are not flat, or else 0."""
    powers = _band_powers(signal, rate_hz, 4.0, (1.0, np.inf))
    live = powers[:, powers.any(axis=0)]
    if not live.size:
        return 0.0
    mean_powers = live.sum(axis=0) / (live > 0).sum(axis=0)
    return float(np.sqrt(np.median(mean_powers)))


def _band_powers(signal: Array, rate_hz: float, piece_s: float, band_hz: tuple[float, float]) -> Array:
    """Return a band's power in evenly spread pieces, as (pieces, channels). It is 0 where one is flat or broken."""
    length = min(len(signal), max(_FEWEST_SAMPLES, round(piece_s * rate_hz)))
    if length < _FEWEST_SAMPLES or not signal.size:
        return np.zeros((1, 1))
    wanted_pieces = max(_FEWEST_PIECES, _ENOUGH_SPECTRA // signal.shape[1])
    pieces = min(wanted_pieces, _MOST_PIECES, len(signal) // length)
    starts = np.linspace(0, len(signal) - length, pieces).astype(int)
    taper = np.hanning(length)[:, None]
    frequencies = np.fft.rfftfreq(length, 1 / rate_hz)
    in_band = (frequencies >= band_hz[0]) & (frequencies <= band_hz[1])
    powers = np.zeros((len(starts), signal.shape[1]))
    with np.errstate(all="ignore"):
        for power, start in zip(powers, starts, strict=True):
            piece = _filled_piece(signal, start, length, rate_hz)
            # Subtracting the first sample makes a flat channel exactly 0, which subtracting the mean might not.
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
    surroundings = with_short_gaps_filled(signal[first : start + length + margin], rate_hz)
    return surroundings[start - first :][:length]


def microvolt_scale(
    signal: Array, rate_hz: float, declared: str | None, forced: str | None = None, columns: Sequence[int] | None = None
) -> tuple[float, str | None]:
    """Return the factor that converts the signal to microvolts, and a warning if the amplitude contradicts the unit.

    The user's ``forced`` unit always holds. A ``declared`` unit, or the default of microvolts, gives way to one in
    which the amplitude is that of EEG. With ``columns``, the amplitude is measured on those alone.
    """
    assumed = forced or declared or "uV"
    size = amplitude(signal, rate_hz, columns)
    fitting = [unit for unit, scale in MICROVOLTS_PER.items() if _is_plausible(size * scale)]
    if size == 0 or assumed in fitting:
        return MICROVOLTS_PER[assumed], None
    if forced or not fitting:
        return MICROVOLTS_PER[assumed], f"Read in {assumed}, the amplitude is not that of EEG; check --unit."
    claim = f"The unit is given as {declared}" if declared else "No unit is given"
    warning = f"{claim}, but the amplitude is that of EEG in {fitting[0]}, so it is read as such; --unit overrides."
    return MICROVOLTS_PER[fitting[0]], warning


def _is_plausible(size_uv: float) -> bool:
    return _PLAUSIBLE_UV[0] <= size_uv <= _PLAUSIBLE_UV[1]
