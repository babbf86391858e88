"""The table of readers."""

import hashlib
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from importlib import import_module
from pathlib import Path

from rolandic.errors import RecordingError, RolandicError
from rolandic.limits import MAX_FILE_BYTES
from rolandic.recordings.contents import Contents
from rolandic.recordings.mending import mend
from rolandic.recordings.recording import Recording
from rolandic.source import SourceOptions

# Suffix → the format's name and its module in `formats`, which is imported only when needed.
READERS = {
    ".edf": ("EDF", "edf"),
    ".bdf": ("BDF", "through_mne"),
    ".gdf": ("GDF", "through_mne"),
    ".fif": ("FIF", "through_mne"),
    ".fif.gz": ("FIF", "through_mne"),
    ".vhdr": ("BrainVision", "through_mne"),
    ".set": ("EEGLAB", "through_mne"),
    ".dat": ("BCI2000", "through_mne"),
    ".xdf": ("XDF", "xdf"),
    ".xdfz": ("XDF", "xdf"),
    ".mat": ("MATLAB", "matlab"),
    ".csv": ("CSV", "tables"),
    ".tsv": ("TSV", "tables"),
    ".txt": ("a text table", "tables"),
}
_HEADER_OF = {".eeg": ".vhdr", ".vmrk": ".vhdr", ".fdt": ".set"}
_PHYSIONET_NAME = re.compile(r"(S\d{3})R(\d\d)\.edf", re.IGNORECASE)
_GRAZ_NAME = re.compile(r"([AB]\d\d)(\d\d)?([TE])\.(mat|gdf)", re.IGNORECASE)


def read_recording(
    path: str | Path,
    *,
    classes: str | Mapping[str, str] | None = None,
    channels: str | Sequence[str] | None = None,
    channel_names: str | Sequence[str] | None = None,
    rate_hz: float | None = None,
    unit: str | None = None,
) -> Recording:
    """Read EEG and its cues from a file of any supported format.

    Parameters
    ----------
    path : str or Path
        The file. Its suffix names its format; see ``docs/recordings.md``.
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
    return read_file(Path(path), SourceOptions.parse(classes, channels, channel_names, rate_hz, unit))


def read_file(path: Path, options: SourceOptions) -> Recording:
    path = path.with_suffix(_HEADER_OF[path.suffix]) if path.suffix in _HEADER_OF else path
    format_name, read = _reader_for(path)
    try:
        contents = read(path)
    except RolandicError:
        raise
    except Exception as error:  # other people's parsers raise anything at all on damaged bytes
        reason = str(error).strip().split("\n")[0][:200].rstrip(".") or type(error).__name__
        raise RecordingError(
            f"{path} cannot be read as {format_name}: {reason}.",
            "Check that it is whole and that its suffix names its format, or export it again.",
        ) from error
    if match := _PHYSIONET_NAME.fullmatch(path.name):
        contents.classes = physionet_classes(int(match[2]))
    subject, session = identify(path)
    recording = mend(contents, path.name, options)
    return replace(recording, subject=subject, session=session, sha256=_sha256(path), path=path.absolute())


def identify(path: Path) -> tuple[str, str]:
    """The subject and session that a file's name tells, as PhysioNet, Graz and BIDS name them."""
    if match := _PHYSIONET_NAME.fullmatch(path.name):
        return match[1].upper(), ""
    if match := _GRAZ_NAME.fullmatch(path.name):
        return match[1].upper(), match[3].upper()
    match = re.match(r"(sub-[^_.]+)(?:_(ses-[^_.]+))?", path.name)
    return (match[1], match[2] or "") if match else ("", "")


def physionet_classes(run: int) -> dict[str, str]:
    if run in (3, 4, 7, 8, 11, 12):
        return {"T0": "rest", "T1": "left", "T2": "right"}
    return {"T0": "rest", "T1": "hands", "T2": "feet"} if run in (5, 6, 9, 10, 13, 14) else {"T0": "rest"}


def _reader_for(path: Path) -> tuple[str, Callable[[Path], Contents]]:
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
