"""Reads GDF, FIF, BrainVision, EEGLAB and BCI2000 with MNE, and the EDF and BDF files that `edf` passes on.

MNE parses the files. It reports damage only in Python warnings, which are caught here and put in our own words.
The rest of this module makes up for what MNE leaves out:

- BrainVision is a text header (``.vhdr``) that names a data file and a marker file. If the three are renamed,
  the header still has the old names, which may since belong to another recording. So it is with EEGLAB's pairs.
- FIF and EEGLAB (a MATLAB file, with its samples inside or in an ``.fdt``) hold either continuous signal or epochs,
  and MNE has a different function for each. It names an EEGLAB epoch after all the events in it, not only the cue.
- BCI2000 (``.dat``) is a text header of parameters and then the samples. MNE applies no gains and gives no names.
- GDF from Graz has conventions of its own, which `graz` applies.
"""

import io
import re
import shutil
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext, redirect_stdout
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any
from urllib.parse import unquote

import mne
import numpy as np

from rolandic.eeg.markers import normalise_marker
from rolandic.eeg.source_options import SourceOptions
from rolandic.eeg.units import MICROVOLTS_PER, parse_unit
from rolandic.errors import RecordingError
from rolandic.recordings.contents import Contents
from rolandic.recordings.formats.gdf_sizes import check_sizes
from rolandic.recordings.formats.graz import interpret_gdf
from rolandic.recordings.formats.mne_objects import CUT_SHORT, contents_of
from rolandic.utils.placeholders import require_content
from rolandic.utils.text import listing

OUTSIDE = "Some markers lie outside the signal and are left out."
OVERRUNS = "The last cue runs past the end of the recording; what there is of it is used."

# MNE's reader is `read_raw_` and the suffix, except for these.
_RAW_READERS = {".vhdr": "brainvision", ".set": "eeglab", ".dat": "bci2k", ".gz": "fif"}
_EPOCH_READERS = {".fif": "read_epochs", ".gz": "read_epochs", ".set": "read_epochs_eeglab"}
# For each key that names a file in a BrainVision header: MNE's setting that overrides it, and the usual suffix.
_BRAINVISION_PARTS = {"DataFile": ("data_fname", ".eeg"), "MarkerFile": ("marker_fname", ".vmrk")}
# Our warning for each phrase in one of MNE's.
_WARNING_FOR = {
    "does not match the file size": CUT_SHORT,
    "Invalid tag": CUT_SHORT,
    "outside data range": OUTSIDE,
    "expanding outside": OVERRUNS,
}
_LONGEST_BCI2000_HEADER_BYTES = 2**20


def read(path: Path, options: SourceOptions, **settings: Any) -> Contents:
    """Read a file with MNE. ``settings`` are passed on to MNE's reader."""
    suffix = path.suffix.lower()
    renamed = _renamed_brainvision_parts(path) if suffix == ".vhdr" else {}
    if renamed:
        settings["overrides"] = renamed
    most_samples = None
    if suffix == ".gdf":
        check_sizes(path)
        # MNE believes the header's count of records, but a sample takes at least a byte.
        most_samples = path.stat().st_size
    other_data_name = _other_eeglab_data(path) if suffix == ".set" else None
    with (
        _alone_with_its_data(path) if other_data_name else nullcontext(path) as readable,
        warnings.catch_warnings(record=True) as caught,
        mne.use_log_level("WARNING"),
        redirect_stdout(io.StringIO()),
    ):
        warnings.simplefilter("always")
        opened = _open(readable, suffix, settings)
        contents = contents_of(opened, path.name, options, _declared_unit(opened, suffix), most_samples)
    mne_warnings = " ".join(str(warning.message) for warning in caught)
    contents.warnings += [warning for phrase, warning in _WARNING_FOR.items() if phrase in mne_warnings]
    if renamed:
        contents.warnings.append(f"The header names other files, as after renaming; {listing(renamed.values())} serve.")
    if other_data_name:
        contents.warnings.append(
            f"The header names {other_data_name}, as after copying or renaming; {path.stem}.fdt is read instead."
        )
    if suffix == ".gdf":
        interpret_gdf(contents, path)
    elif suffix == ".dat":
        _calibrate_bci2000(contents, path)
    elif suffix == ".set" and contents.is_cut:
        _rename_eeglab_epochs(contents, path)
    elif suffix == ".vhdr":
        # `BrainVisionWriter` puts this in a comment.
        contents.simulated = b"Simulated EEG" in path.read_bytes()
    return contents


def _open(path: Path, suffix: str, settings: dict[str, Any]) -> Any:
    """Open a file as Raw, or else as Epochs. If both fail, raise the first error."""
    try:
        read_raw = getattr(mne.io, f"read_raw_{_RAW_READERS.get(suffix, suffix[1:])}")
        return read_raw(path, preload=suffix == ".dat", **settings)
    except (TypeError, ValueError) as error:
        if suffix not in _EPOCH_READERS:
            raise
        try:
            return getattr(mne, _EPOCH_READERS[suffix])(path)
        except Exception:
            raise error from None


def _declared_unit(opened: Any, suffix: str) -> str:
    """Return the unit from which MNE converted most of a file's channels to volts."""
    if suffix == ".set":
        return "uV"
    if isinstance(opened, mne.BaseEpochs):
        return "V"
    if suffix == ".vhdr":
        volts_per_unit = [channel["range"] for channel in opened.info["chs"]]
    else:
        # MNE keeps the factors of EDF, BDF and GDF only in this private attribute.
        volts_per_unit = opened._raw_extras[0].get("units", 1.0)
    microvolts_per_unit = np.median(volts_per_unit) * 1e6
    return min(MICROVOLTS_PER, key=lambda unit: abs(np.log(MICROVOLTS_PER[unit] / microvolts_per_unit)))


def _rename_eeglab_epochs(contents: Contents, path: Path) -> None:
    """Name each epoch that holds several events after the one nearest to time 0, which is its cue."""
    from pymatreader import read_mat

    # Older files keep everything in a struct `EEG`, and newer ones have its fields as variables.
    variables = read_mat(path, ["EEG", "epoch"])
    epochs = variables.get("EEG", variables).get("epoch") or {}
    events_by_epoch = zip(epochs.get("eventtype", ()), epochs.get("eventlatency", ()), strict=False)
    for index, (types, latencies) in enumerate(events_by_epoch):
        if index < len(contents.events) and np.size(types) == np.size(latencies) > 1:
            nearest = int(np.abs(np.array(latencies, float)).argmin())
            contents.events[index] = replace(contents.events[index], marker=normalise_marker(types[nearest]))


def _other_eeglab_data(header: Path) -> str | None:
    """Return the data file that an EEGLAB header names, if that is not the one of its own name that lies beside it."""
    from pymatreader import read_mat

    own = header.with_suffix(".fdt")
    if not own.is_file():
        return None
    variables = read_mat(header, ["EEG", "data"])
    named = variables.get("EEG", variables).get("data")
    if not isinstance(named, str) or named == own.name:
        return None
    if Path(named).is_absolute() and Path(named).is_file() and not own.samefile(named):
        raise RecordingError(
            f"{header} names {named} as its data, but {own.name} lies beside it.", "Move the wrong one of them away."
        )
    return named


@contextmanager
def _alone_with_its_data(header: Path) -> Iterator[Path]:
    """Yield a copy of an EEGLAB header in a folder that holds only the data file of the same name.

    MNE has no setting for the data file, but takes the one of the header's name if the named one is absent.
    """
    with TemporaryDirectory() as folder:
        for part in (header, header.with_suffix(".fdt")):
            try:
                Path(folder, part.name).symlink_to(part.absolute())
            except OSError:  # Windows lets few users make links.
                shutil.copyfile(part, Path(folder, part.name))
        yield Path(folder, header.name)


def _renamed_brainvision_parts(header: Path) -> dict[str, str]:
    """Return MNE's settings for reading the files that share a header's name, where the header names others."""
    text = header.read_text("utf-8", "replace")
    overrides = {}
    for key, (setting, usual_suffix) in _BRAINVISION_PARTS.items():
        if named := re.search(rf"^{key}=(.*\S)", text, re.MULTILINE):
            sibling = header.with_suffix(Path(named[1]).suffix or usual_suffix)
            if sibling.name != named[1] and sibling.is_file():
                overrides[setting] = sibling.name
            require_content(header.parent / overrides.get(setting, named[1]), RecordingError)
    return overrides


def _calibrate_bci2000(contents: Contents, path: Path) -> None:
    """Convert the amplifier's counts to µV and name the channels, by the parameters in the header."""
    with path.open("rb") as file:
        header = file.read(_LONGEST_BCI2000_HEADER_BYTES).decode("latin-1")
    count = contents.types.count("eeg")
    gains = _bci2000_list(header, "SourceChGain")
    offsets = _bci2000_list(header, "SourceChOffset")
    names = _bci2000_list(header, "ChannelNames")
    if len(offsets) == count and "auto" not in offsets:
        contents.signal[:, :count] -= np.array(offsets, float)
    if len(gains) == count and "auto" not in gains:
        contents.signal[:, :count] *= np.array([_gain_uv(gain) for gain in gains])
    if len(names) == count:
        contents.labels[:count] = map(unquote, names)  # BCI2000 writes a space as %20.
    else:
        contents.labels[:count] = [""] * count
    contents.unit = "uV"


def _bci2000_list(header: str, parameter: str) -> list[str]:
    """Return the values of a list, which is written as ``floatlist Name= <count> <values> <other fields>``."""
    match = re.search(rf"list {parameter}= *(\d+) ([^\r\n]*)", header)
    if not match:
        return []
    count = int(match[1])
    return match[2].split()[:count]


def _gain_uv(text: str) -> float:
    """Return a gain such as ``0.1muV`` or ``0.003mV`` in µV. One without a unit is in µV already."""
    number = text.rstrip("munV")
    unit = text[len(number) :].replace("mu", "u")
    return float(number) * MICROVOLTS_PER[parse_unit(unit) or "uV"]
