"""Lists the recordings in a BIDS folder, and chooses among them by subject, session, task and run."""

import re
from collections.abc import Collection
from pathlib import Path

from rolandic.errors import RecordingError, SettingsError
from rolandic.recordings.formats.bids_tables import entities
from rolandic.utils.text import listing, split_commas

_SUFFIXES = (".edf", ".bdf", ".vhdr", ".set", ".fif", ".gdf", ".xdf")
# Where the recordings lie, from the dataset's root, a subject's folder, a session's, or the folder "eeg" itself.
_EEG_FOLDERS = ("sub-*/eeg", "sub-*/ses-*/eeg", "ses-*/eeg", "eeg", ".")
_OPTION_FOR_ENTITY = {"sub": "--subjects", "ses": "--sessions", "task": "--task", "run": "--runs"}


def recordings_in(folder: Path) -> list[Path]:
    """Return the EEG files in a BIDS dataset or a part of one, sorted by name."""
    found: list[Path] = []
    for pattern in _EEG_FOLDERS:
        found += [path for path in folder.glob(f"{pattern}/sub-*_eeg.*") if path.suffix in _SUFFIXES]
    if not found:
        raise RecordingError(
            f"{folder} is a folder, and holds no EEG in the layout of BIDS.", "Give the recordings' files themselves."
        )
    return sorted(found, key=_with_padded_numbers)


def _with_padded_numbers(path: Path) -> str:
    """Return a file's name with zeros before its numbers, so that run-2 sorts before run-10."""
    return re.sub(r"\d+", lambda number: number[0].zfill(9), path.name)


def choose(paths: list[Path], entity: str, asked: str | None) -> list[Path]:
    """Return the files whose ``entity`` ("sub", "ses", "task" or "run") is among those asked for.

    A file whose name lacks the entity is kept only if nothing is asked.
    """
    labels = [entities(path).get(entity, "") for path in paths]
    distinct = dict.fromkeys(filter(None, labels))
    wanted = choose_labels(distinct, asked, _OPTION_FOR_ENTITY[entity], prefix=f"{entity}-")
    if not asked:
        wanted.append("")
    return [path for path, label in zip(paths, labels, strict=True) if label in wanted]


def choose_labels(labels: Collection[str], asked: str | None, option: str, prefix: str = "") -> list[str]:
    """Return the labels that the value of an option asks for, in its order.

    ``asked`` lists labels, with or without the ``prefix``, or numbers and ranges that stand for labels such as 01
    and S001. None, "all" and "local" ask for every label.
    """
    if asked in (None, "all", "local"):
        return list(labels)
    chosen: list[str] = []
    for part in split_commas(asked) or ("",):
        found = [label for label in labels if label == part.removeprefix(prefix)]
        if not found:
            found = _labels_in_range(labels, part)
        if not found:
            raise SettingsError(f"{option} cannot use {part!r}.", f"Choose among these: {listing(labels)}.")
        chosen += found
    return list(dict.fromkeys(chosen))


def _labels_in_range(labels: Collection[str], text: str) -> list[str]:
    """Return the labels whose first number fits a text such as "3" or "1-4". Any other text fits none."""
    span = re.fullmatch(r"(\d{1,9})(?:-(\d{1,9}))?", text)
    if not span:
        return []
    first = int(span[1])
    last = int(span[2] or span[1])
    found = []
    for label in labels:
        number = re.search(r"\d{1,9}", label)
        if number and first <= int(number[0]) <= last:
            found.append(label)
    return found
