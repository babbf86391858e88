"""EDF, BDF, GDF, FIF, BrainVision, EEGLAB and BCI2000, read by MNE."""

import io
import re
import warnings
from contextlib import redirect_stdout
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import mne
import numpy as np

from rolandic.arrays import Array
from rolandic.limits import check_source
from rolandic.markers import GAP_MARKERS, normalise_marker
from rolandic.recordings.contents import Contents, Event, events_in_column
from rolandic.recordings.formats.graz import interpret_gdf
from rolandic.units import MICROVOLTS_PER, parse_unit

_OPENERS = {".vhdr": "brainvision", ".set": "eeglab", ".dat": "bci2k", ".gz": "fif"}
_PIECE_VALUES = 2**20
_CUT_SHORT = "The file is cut short or was not closed; what it holds is used."
_NOTICES = {
    "does not match the file size": _CUT_SHORT,
    "Invalid tag": _CUT_SHORT,
    "outside data range": "Some markers lie outside the signal and are left out.",
    "expanding outside": "The last cue runs past the end of the recording; what there is of it is used.",
}


def read(path: Path) -> Contents:
    suffix = path.suffix.lower()
    with warnings.catch_warnings(record=True) as caught, mne.use_log_level("WARNING"), redirect_stdout(io.StringIO()):
        warnings.simplefilter("always")
        raw = getattr(mne.io, f"read_raw_{_OPENERS.get(suffix, suffix[1:])}")(path, preload=suffix == ".dat")
        check_source(path.name, len(raw.ch_names), raw.info["sfreq"], raw.n_times)
        unit = _header_unit(raw, suffix)
        signal = _load(raw, 1e6 / MICROVOLTS_PER[unit])
    contents = Contents(signal, _labels(raw), float(raw.info["sfreq"]), unit, raw.get_channel_types())
    heard = " ".join(str(warning.message) for warning in caught)
    contents.warnings = [notice for sign, notice in _NOTICES.items() if sign in heard]
    contents.warnings += [_CUT_SHORT] if len(signal) < raw.n_times else []
    contents.events = _annotation_events(raw, signal) + _stimulus_events(raw, suffix, len(signal))
    if suffix == ".gdf":
        interpret_gdf(contents, path)
    elif suffix == ".dat":
        _calibrate_bci2000(contents, path)
    elif suffix == ".vhdr":
        contents.simulated = b"Simulated EEG" in path.read_bytes()
    return contents


def _header_unit(raw: Any, suffix: str) -> str:
    """The unit of the numbers in the file. MNE converts from it, and --unit must be able to replace it."""
    volts = {".set": [1e-6], ".vhdr": [channel["range"] for channel in raw.info["chs"]]}.get(suffix)
    typical = np.median(volts or raw._raw_extras[0].get("units", 1.0)) * 1e6
    return min(MICROVOLTS_PER, key=lambda unit: abs(np.log(MICROVOLTS_PER[unit] / typical)))


def _load(raw: Any, scale: float) -> Array:
    """Read in pieces: MNE's doubles would triple the memory, and a damaged end would lose everything."""
    signal = np.empty((raw.n_times, len(raw.ch_names)), np.float32)
    start, step = 0, _PIECE_VALUES // len(raw.ch_names)
    while start < len(signal):
        try:
            piece = raw.get_data(start=start, stop=min(start + step, len(signal)))
            np.multiply(piece.T, scale, out=signal[start : start + step], casting="same_kind")
            start += step
        except Exception:
            if step > raw.info["sfreq"]:
                step //= 2
            elif start:
                return signal[:start]
            else:
                raise
    return signal


def _labels(raw: Any) -> list[str]:
    """MNE numbers repeated labels (C3-0, C3-1); give the first its name back."""
    names: list[str] = raw.ch_names
    return [name[:-2] if name.endswith("-0") and f"{name[:-2]}-1" in names else name for name in names]


def _annotation_events(raw: Any, signal: Array) -> list[Event]:
    events, rate_hz = [], raw.info["sfreq"]
    for annotation in raw.annotations:
        sample, samples = (annotation["onset"] - raw.first_time) * rate_hz, annotation["duration"] * rate_hz
        if annotation["description"] in GAP_MARKERS:
            signal[round(sample) : round(sample + max(1, samples))] = np.nan
        else:
            events.append(Event(sample, normalise_marker(annotation["description"]), samples))
    return events


def _stimulus_events(raw: Any, suffix: str, samples: int) -> list[Event]:
    kinds = zip(raw.ch_names, raw.get_channel_types(), strict=True)
    channels = [name for name, kind in kinds if kind == "stim"]
    if not channels:
        return []
    codes = raw.get_data("STI 014" if "STI 014" in channels else channels[0], stop=samples)[0]
    codes = np.nan_to_num(codes).round().astype(np.int64)
    if suffix == ".bdf":
        codes &= 0xFFFF  # BioSemi keeps the amplifier's status in the upper bits
    annotated = {round((onset - raw.first_time) * raw.info["sfreq"]) for onset in raw.annotations.onset}
    return [event for event in events_in_column(codes.tolist()) if event.sample not in annotated]


def _calibrate_bci2000(contents: Contents, path: Path) -> None:
    """MNE returns the converter's counts and no names; both are in the header."""
    with path.open("rb") as file:
        header = file.read(2**20).decode("latin-1")

    def values(parameter: str) -> list[str]:
        match = re.search(rf"list {parameter}= *(\d+) ([^\r\n]*)", header)
        return match[2].split()[: int(match[1])] if match else []

    count = contents.types.count("eeg")
    gains, offsets, names = values("SourceChGain"), values("SourceChOffset"), values("ChannelNames")
    if len(offsets) == count and "auto" not in offsets:
        contents.signal[:, :count] -= np.array(offsets, float)
    if len(gains) == count and "auto" not in gains:
        contents.signal[:, :count] *= np.array([_gain_uv(gain) for gain in gains])
    contents.labels[:count] = map(unquote, names) if len(names) == count else [""] * count
    contents.unit = "uV"


def _gain_uv(text: str) -> float:
    number = text.rstrip("munV")
    return float(number) * MICROVOLTS_PER[parse_unit(text[len(number) :].replace("mu", "u")) or "uV"]
