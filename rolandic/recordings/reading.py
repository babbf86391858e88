"""The table of readers."""

import hashlib
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from importlib import import_module
from itertools import count
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from rolandic.eeg.markers import CLASS_NAMES, by_convention
from rolandic.eeg.source_options import SourceOptions
from rolandic.errors import RecordingError, RolandicError, plain_reason
from rolandic.recordings.contents import Contents
from rolandic.recordings.formats.bids_tables import apply_tables
from rolandic.recordings.recording import Recording
from rolandic.recordings.repair.assemble import mend
from rolandic.utils.limits import MAX_FILE_BYTES

# Suffix → the format's name and its module in `formats`, which is imported only when needed.
READERS = {
    ".edf": ("EDF", "edf"),
    ".bdf": ("BDF", "edf"),
    ".gdf": ("GDF", "through_mne"),
    ".fif": ("FIF", "through_mne"),
    ".fif.gz": ("FIF", "through_mne"),
    ".vhdr": ("BrainVision", "through_mne"),
    ".set": ("EEGLAB", "through_mne"),
    ".dat": ("BCI2000", "through_mne"),
    ".xdf": ("XDF", "xdf"),
    ".xdfz": ("XDF", "xdf"),
    ".ov": ("OpenViBE", "openvibe"),
    ".mat": ("MATLAB", "matlab"),
    ".csv": ("CSV", "tables"),
    ".tsv": ("TSV", "tables"),
    ".txt": ("a text table", "tables"),
}
_HEADER_OF = {".eeg": ".vhdr", ".vmrk": ".vhdr", ".fdt": ".set"}
_PHYSIONET_NAME = re.compile(r"(S\d{3})R(\d\d)\.edf", re.IGNORECASE)
_GRAZ_NAME = re.compile(r"([AB]\d\d)(\d\d)?([TE])\.(mat|gdf)", re.IGNORECASE)


def read_recording(
    path: str | Path | Any,
    *,
    classes: str | Mapping[str, str] | None = None,
    channels: str | Sequence[str] | None = None,
    channel_names: str | Sequence[str] | None = None,
    rate_hz: float | None = None,
    unit: str | None = None,
    marker_column: str | None = None,
    stream: str | None = None,
    cue: str | None = None,
) -> Recording:
    """Read EEG and its cues from a file of any supported format, or from one of MNE's objects.

    Parameters
    ----------
    path : str, Path, mne.io.Raw or mne.Epochs
        A file's suffix names its format; see ``docs/recordings.md``. MNE's objects are not changed.
    classes : str or mapping, default=None
        Which marker is which class, as ``"2=left,3=right"`` or ``{"2": "left", "3": "right"}``; or
        which of the classes that the file knows to keep, as ``"left,right"``.
    channels : str or sequence of str, default=None
        The EEG channels to keep; by default all.
    channel_names : str or sequence of str, default=None
        Names for the file's first electrodes, or a cap such as ``"biosemi64"``. The rest are left out.
    rate_hz : float, default=None
        The true sampling rate, where the file gives none or a false one.
    unit : {"V", "mV", "uV", "nV"}, default=None
        The true unit, likewise.
    marker_column : str, default=None
        The only column, channel or marker stream to take cues from.
    stream : str, default=None
        Which of the signals in an XDF or OpenViBE file to read.
    cue : {"first", "last"}, default=None
        Which of them starts the trial, where cues come twice.

    Returns
    -------
    recording : Recording
        In µV. Its ``warnings`` tell of every guess and repair.

    Raises
    ------
    RolandicError
        If the file cannot be read, or lacks a channel asked for.

    Examples
    --------
    >>> import rolandic
    >>> rolandic.read_recording("run1.edf", channels="C3,Cz,C4").signal.shape
    (16000, 3)
    """
    options = SourceOptions.parse(classes, channels, channel_names, rate_hz, unit, marker_column, stream, cue)
    return read_file(Path(path), options) if isinstance(path, str | PathLike) else read_object(path, options)


def read_object(
    given: Any, options: SourceOptions, name: str = "", classes: Mapping[str, str] | None = None
) -> Recording:
    """One of MNE's objects. The file that it came from tells who was recorded."""
    from rolandic.recordings.formats.mne_objects import contents_of

    source = next(iter(getattr(given, "filenames", None) or [getattr(given, "filename", None)]))
    path = Path(source) if source and not name else None
    name = name or (path.name if path else type(given).__name__)
    contents = contents_of(given, name, options)
    contents.classes = dict(classes or {})
    return _identified(contents, path, name, options) if path else mend(contents, name, options)


def read_file(path: Path, options: SourceOptions, name: str = "") -> Recording:
    path = path.with_suffix(_HEADER_OF[path.suffix]) if path.suffix in _HEADER_OF else path
    format_name, read = _reader_for(path)
    try:
        with np.errstate(all="ignore"):
            contents = read(path, options)
            apply_tables(contents, path, options)
    except RolandicError:
        raise
    except Exception as error:  # other people's parsers raise anything at all on damaged bytes
        raise RecordingError(
            f"{path} cannot be read as {format_name}: {plain_reason(error)}.",
            "Check that it is whole and that its suffix names its format, or export it again.",
        ) from error
    return replace(_identified(contents, path, name or path.name, options), sha256=_sha256(path))


def _identified(contents: Contents, path: Path, name: str, options: SourceOptions) -> Recording:
    if match := _PHYSIONET_NAME.fullmatch(path.name):
        contents.classes = physionet_classes(int(match[2]))
    subject, session = identify(path)
    return replace(mend(contents, name, options, path.absolute()), subject=subject, session=session)


def distinct_names(paths: Sequence[Path]) -> list[str]:
    """Each file's name, with as many folders as tell it from its namesakes."""
    wholes = [path.absolute().parts for path in paths]
    names = []
    for whole in wholes:
        rivals = {other for other in wholes if other[-1] == whole[-1]} - {whole}
        depth = next(depth for depth in count(1) if all(other[-depth:] != whole[-depth:] for other in rivals))
        names.append(Path(*whole[-depth:]).as_posix())
    return names


def identify(path: Path) -> tuple[str, str]:
    """The subject and session that a file's name tells, as PhysioNet, Graz and BIDS name them."""
    if match := _PHYSIONET_NAME.fullmatch(path.name):
        return match[1].upper(), ""
    if match := _GRAZ_NAME.fullmatch(path.name):
        return match[1].upper(), match[3].upper()
    match = re.match(r"(sub-[^_.]+)(?:_(ses-[^_.]+))?", path.name)
    return (match[1], match[2] or "") if match else ("", "")


def folder_of_person(path: Path) -> Path:
    """A file's folder stands for one person, unless it is named after a class."""
    return path.parent.parent if by_convention(path.parent.name.lower()) in CLASS_NAMES else path.parent


def physionet_classes(run: int) -> dict[str, str]:
    if run in (3, 4, 7, 8, 11, 12):
        return {"T0": "rest", "T1": "left", "T2": "right"}
    return {"T0": "rest", "T1": "hands", "T2": "feet"} if run in (5, 6, 9, 10, 13, 14) else {"T0": "rest"}


def _reader_for(path: Path) -> tuple[str, Callable[[Path, SourceOptions], Contents]]:
    if not path.is_file():
        cause = "is a folder" if path.is_dir() else "does not exist"
        raise RecordingError(f"{path} {cause}.", "Give the path of a recording file.")
    size = sum(part.stat().st_size for part in _parts(path))
    if size == 0:
        raise RecordingError(f"{path} is empty.", "Copy or download it again.")
    if size > MAX_FILE_BYTES:
        raise RecordingError(
            f"{path} takes {size / 2**30:.1f} GiB; the limit is {MAX_FILE_BYTES // 2**30} GiB.", "Split it into runs."
        )
    for suffix, (format_name, module) in READERS.items():
        if path.name.lower().endswith(suffix):
            return format_name, import_module(f"rolandic.recordings.formats.{module}").read
    raise RecordingError(f"{path} is not in a format that Rolandic reads.", f"Use one of {' '.join(READERS)}.")


def _parts(path: Path) -> list[Path]:
    beside = [path.with_suffix(suffix) for suffix, header in _HEADER_OF.items() if header == path.suffix]
    return [path, *filter(Path.is_file, beside)]


def _sha256(path: Path) -> str:
    digest = hashlib.sha256()
    for part in _parts(path):
        with part.open("rb") as file:
            while piece := file.read(2**20):
                digest.update(piece)
    return digest.hexdigest()
