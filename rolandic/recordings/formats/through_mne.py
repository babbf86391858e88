"""EDF, BDF, GDF, FIF, BrainVision, EEGLAB and BCI2000, read by MNE."""

import io
import re
import warnings
from contextlib import redirect_stdout
from dataclasses import replace
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import mne
import numpy as np

from rolandic.eeg.markers import normalise_marker
from rolandic.eeg.source_options import SourceOptions
from rolandic.eeg.units import MICROVOLTS_PER, parse_unit
from rolandic.recordings.contents import Contents
from rolandic.recordings.formats.graz import interpret_gdf
from rolandic.recordings.formats.mne_objects import CUT_SHORT, contents_of
from rolandic.utils.text import listing

OUTSIDE = "Some markers lie outside the signal and are left out."
OVERRUNS = "The last cue runs past the end of the recording; what there is of it is used."

_OPENERS = {".vhdr": "brainvision", ".set": "eeglab", ".dat": "bci2k", ".gz": "fif"}
_EPOCH_OPENERS = {".fif": "read_epochs", ".gz": "read_epochs", ".set": "read_epochs_eeglab"}
_BRAINVISION_PARTS = {"DataFile": ("data_fname", ".eeg"), "MarkerFile": ("marker_fname", ".vmrk")}
_NOTICES = {
    "does not match the file size": CUT_SHORT,
    "Invalid tag": CUT_SHORT,
    "outside data range": OUTSIDE,
    "expanding outside": OVERRUNS,
}


def read(path: Path, options: SourceOptions, **settings: Any) -> Contents:
    """``settings`` are for MNE's reader."""
    suffix = path.suffix.lower()
    renamed = _renamed_parts(path) if suffix == ".vhdr" else {}
    settings |= {"overrides": renamed} if renamed else {}
    with warnings.catch_warnings(record=True) as caught, mne.use_log_level("WARNING"), redirect_stdout(io.StringIO()):
        warnings.simplefilter("always")
        opened = _open(path, suffix, settings)
        contents = contents_of(opened, path.name, options, _header_unit(opened, suffix))
    heard = " ".join(str(warning.message) for warning in caught)
    contents.warnings += [notice for sign, notice in _NOTICES.items() if sign in heard]
    if renamed:
        contents.warnings.append(f"The header names other files, as after renaming; {listing(renamed.values())} serve.")
    if suffix == ".gdf":
        interpret_gdf(contents, path)
    elif suffix == ".dat":
        _calibrate_bci2000(contents, path)
    elif suffix == ".set" and contents.is_cut:
        _name_by_locking_events(contents, path)
    elif suffix == ".vhdr":
        contents.simulated = b"Simulated EEG" in path.read_bytes()
    return contents


def _open(path: Path, suffix: str, settings: dict[str, Any]) -> Any:
    try:
        opener = getattr(mne.io, f"read_raw_{_OPENERS.get(suffix, suffix[1:])}")
        return opener(path, preload=suffix == ".dat", **settings)
    except (TypeError, ValueError) as error:
        if suffix not in _EPOCH_OPENERS:
            raise
        try:
            return getattr(mne, _EPOCH_OPENERS[suffix])(path)
        except Exception:
            raise error from None


def _name_by_locking_events(contents: Contents, path: Path) -> None:
    """MNE names each of EEGLAB's epochs after all the events in it. The cue is the one at time 0."""
    from pymatreader import read_mat

    variables = read_mat(path, ["EEG", "epoch"])
    epochs = variables.get("EEG", variables).get("epoch") or {}
    for at, (types, times) in enumerate(zip(epochs.get("eventtype", ()), epochs.get("eventlatency", ()), strict=False)):
        if at < len(contents.events) and np.size(types) == np.size(times) > 1:
            marker = normalise_marker(types[int(np.abs(np.array(times, float)).argmin())])
            contents.events[at] = replace(contents.events[at], marker=marker)


def _renamed_parts(header: Path) -> dict[str, str]:
    """The files that share a BrainVision header's name, where it names others. Those may be another recording's."""
    text = header.read_text("utf-8", "replace")
    found: dict[str, str] = {}
    for key, (setting, usual_suffix) in _BRAINVISION_PARTS.items():
        if named := re.search(rf"^{key}=(.*\S)", text, re.MULTILINE):
            sibling = header.with_suffix(Path(named[1]).suffix or usual_suffix)
            found |= {setting: sibling.name} if sibling.name != named[1] and sibling.is_file() else {}
    return found


def _header_unit(opened: Any, suffix: str) -> str:
    if isinstance(opened, mne.BaseEpochs):
        return "uV" if suffix == ".set" else "V"
    volts = {".set": [1e-6], ".vhdr": [channel["range"] for channel in opened.info["chs"]]}.get(suffix)
    typical = np.median(volts or opened._raw_extras[0].get("units", 1.0)) * 1e6
    return min(MICROVOLTS_PER, key=lambda unit: abs(np.log(MICROVOLTS_PER[unit] / typical)))


def _calibrate_bci2000(contents: Contents, path: Path) -> None:
    """MNE returns the converter's counts and no names; both are in the header."""
    with path.open("rb") as file:
        header = file.read(2**20).decode("latin-1")

    def values(parameter: str) -> list[str]:
        match = re.search(rf"list {parameter}= *(\d+) ([^\r\n]*)", header)
        return match[2].split()[: int(match[1])] if match else []

    count = contents.types.count("eeg")
    gains = values("SourceChGain")
    offsets = values("SourceChOffset")
    names = values("ChannelNames")
    if len(offsets) == count and "auto" not in offsets:
        contents.signal[:, :count] -= np.array(offsets, float)
    if len(gains) == count and "auto" not in gains:
        contents.signal[:, :count] *= np.array([_gain_uv(gain) for gain in gains])
    contents.labels[:count] = map(unquote, names) if len(names) == count else [""] * count
    contents.unit = "uV"


def _gain_uv(text: str) -> float:
    number = text.rstrip("munV")
    return float(number) * MICROVOLTS_PER[parse_unit(text[len(number) :].replace("mu", "u")) or "uV"]
