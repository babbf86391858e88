"""Reads a recording: chooses the reader for a file, runs it, and has the result assembled.

It also knows what the names of PhysioNet's, Graz's and BIDS files tell of their subject, session and classes.
"""

import hashlib
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from importlib import import_module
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
from rolandic.recordings.repair.assemble import assemble_recording
from rolandic.utils.limits import MAX_FILE_BYTES
from rolandic.utils.placeholders import require_content

# For each suffix, the format's name and its module in `formats`. A module is imported only when it is needed,
# because some load large libraries.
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
# These files cannot be read alone. Each belongs to the header file of the same name.
_HEADER_OF = {".eeg": ".vhdr", ".vmrk": ".vhdr", ".fdt": ".set"}
# S007R04.edf is run 4 of subject 7.
_PHYSIONET_NAME = re.compile(r"(?P<subject>S\d{3})R(?P<run>\d\d)\.edf", re.IGNORECASE)
_PHYSIONET_MOVED_RUNS = (3, 5, 7, 9, 11, 13)
# A01T.gdf is a training session of BCI Competition IV-2a, and B0104E.gdf an evaluation session of IV-2b.
_GRAZ_NAME = re.compile(r"(?P<subject>[AB]\d\d)(\d\d)?(?P<session>[TE])\.(mat|gdf)", re.IGNORECASE)
_BIDS_NAME = re.compile(r"(?P<subject>sub-[^_.]+)(?:_(?P<session>ses-[^_.]+))?")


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
    if isinstance(path, str | PathLike):
        return read_file(Path(path), options)
    return read_object(path, options)


def read_object(
    given: Any, options: SourceOptions, name: str = "", classes: Mapping[str, str] | None = None
) -> Recording:
    """Read MNE's Raw or Epochs, whose markers have these ``classes``.

    Without a ``name``, the file that the object came from gives the name, the subject and the session.
    """
    from rolandic.recordings.formats.mne_objects import contents_of

    path = None if name else _source_file(given)
    if not name:
        name = path.name if path else type(given).__name__
    contents = contents_of(given, name, options)
    contents.classes = dict(classes or {})
    if path:
        return _assemble_from_file(contents, path, name, options)
    return assemble_recording(contents, name, options)


def _source_file(given: Any) -> Path | None:
    """Return the file that one of MNE's objects was read from. Raw has ``filenames``, and Epochs ``filename``."""
    filenames = getattr(given, "filenames", None)
    filename = filenames[0] if filenames else getattr(given, "filename", None)
    return Path(filename) if filename else None


def read_file(path: Path, options: SourceOptions, name: str = "") -> Recording:
    """Read a file of any supported format. The recording is called ``name``, or else after the file."""
    if path.suffix in _HEADER_OF:
        path = path.with_suffix(_HEADER_OF[path.suffix])
    _check_file(path)
    format_name, read = _reader_for(path)
    try:
        with np.errstate(all="ignore"):
            contents = read(path, options)
            apply_tables(contents, path, options)
    except RolandicError:
        raise
    except Exception as error:  # Other libraries' parsers raise any kind of exception on damaged bytes.
        raise RecordingError(
            f"{path} cannot be read as {format_name}: {plain_reason(error)}.",
            "Check that it is whole and that its suffix names its format, or export it again.",
        ) from error
    recording = _assemble_from_file(contents, path, name or path.name, options)
    return replace(recording, sha256=_sha256(path))


def _assemble_from_file(contents: Contents, path: Path, name: str, options: SourceOptions) -> Recording:
    """Assemble the recording, with the classes, subject and session that its file's name tells."""
    if match := _PHYSIONET_NAME.fullmatch(path.name):
        contents.classes = _physionet_classes(int(match["run"]))
    subject, session = identify(path)
    recording = assemble_recording(contents, name, options, path.absolute())
    return replace(recording, subject=subject, session=session)


def _check_file(path: Path) -> None:
    """Refuse a file that is missing, a placeholder, empty or too large, before it is read."""
    for part in (path, *_companions_of(path)):
        require_content(part, RecordingError)
    if not path.is_file():
        cause = "is a folder" if path.is_dir() else "does not exist"
        raise RecordingError(f"{path} {cause}.", "Give the path of a recording file.")
    size = sum(part.stat().st_size for part in _with_companions(path))
    if size == 0:
        raise RecordingError(f"{path} is empty.", "Copy or download it again.")
    if size > MAX_FILE_BYTES:
        raise RecordingError(
            f"{path} takes {size / 2**30:.1f} GiB; the limit is {MAX_FILE_BYTES // 2**30} GiB.", "Split it into runs."
        )


def _reader_for(path: Path) -> tuple[str, Callable[[Path, SourceOptions], Contents]]:
    """Return the name of a file's format, and the function that reads it."""
    for suffix, (format_name, module) in READERS.items():
        if path.name.lower().endswith(suffix):
            return format_name, import_module(f"rolandic.recordings.formats.{module}").read
    raise RecordingError(f"{path} is not in a format that Rolandic reads.", f"Use one of {' '.join(READERS)}.")


def _companions_of(path: Path) -> list[Path]:
    """Return where the data and marker files of a header would lie. Other files have none."""
    return [path.with_suffix(suffix) for suffix, header in _HEADER_OF.items() if header == path.suffix]


def _with_companions(path: Path) -> list[Path]:
    """Return a file and those of its companions that exist."""
    return [path, *filter(Path.is_file, _companions_of(path))]


def _sha256(path: Path) -> str:
    """Return one checksum over a file and its companions."""
    digest = hashlib.sha256()
    for part in _with_companions(path):
        with part.open("rb") as file:
            while piece := file.read(2**20):
                digest.update(piece)
    return digest.hexdigest()


def distinct_names(paths: Sequence[Path]) -> list[str]:
    """Return each file's name, with as many folders before it as tell it from other files of that name."""
    all_parts = [path.absolute().parts for path in paths]
    names = []
    for parts in all_parts:
        namesakes = {other for other in all_parts if other[-1] == parts[-1]} - {parts}
        depth = 1
        while any(other[-depth:] == parts[-depth:] for other in namesakes):
            depth += 1
        names.append(Path(*parts[-depth:]).as_posix())
    return names


def identify(path: Path) -> tuple[str, str]:
    """Return the subject and session in the name of a PhysioNet, Graz or BIDS file. Either may be empty."""
    if match := _PHYSIONET_NAME.fullmatch(path.name):
        return match["subject"].upper(), ""
    if match := _GRAZ_NAME.fullmatch(path.name):
        return match["subject"].upper(), match["session"].upper()
    if match := _BIDS_NAME.match(path.name):
        return match["subject"], match["session"] or ""
    return "", ""


def is_real_movement(name: str) -> bool:
    """Return whether a file's name is that of a PhysioNet run in which the person moved, and did not only imagine."""
    match = _PHYSIONET_NAME.fullmatch(name)
    return match is not None and int(match["run"]) in _PHYSIONET_MOVED_RUNS


def folder_of_person(path: Path) -> Path:
    """Return the folder that stands for a file's person: its own, or the one above if that is named after a class."""
    if by_convention(path.parent.name.lower()) in CLASS_NAMES:
        return path.parent.parent
    return path.parent


def _physionet_classes(run: int) -> dict[str, str]:
    """Return the classes of PhysioNet's markers, whose meaning depends on the run. Runs 1 and 2 are baselines."""
    if run in (3, 4, 7, 8, 11, 12):
        return {"T0": "rest", "T1": "left", "T2": "right"}
    if run in (5, 6, 9, 10, 13, 14):
        return {"T0": "rest", "T1": "hands", "T2": "feet"}
    return {"T0": "rest"}
