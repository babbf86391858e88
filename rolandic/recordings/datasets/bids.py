"""Lists the recordings in a BIDS folder, and chooses among them."""

import re
from collections.abc import Collection
from pathlib import Path

from rolandic.errors import RecordingError, SettingsError
from rolandic.recordings.formats.bids_tables import entities
from rolandic.utils.text import listing, split_commas

_SUFFIXES = (".edf", ".bdf", ".vhdr", ".set", ".fif", ".gdf", ".xdf")
_OPTIONS = {"sub": "--subjects", "ses": "--sessions", "task": "--task", "run": "--runs"}


def recordings_in(folder: Path) -> list[Path]:
    patterns = ("sub-*/eeg", "sub-*/ses-*/eeg", "ses-*/eeg", "eeg", ".")
    found = [path for each in patterns for path in folder.glob(f"{each}/sub-*_eeg.*") if path.suffix in _SUFFIXES]
    if not found:
        raise RecordingError(
            f"{folder} is a folder, and holds no EEG in the layout of BIDS.", "Give the recordings' files themselves."
        )
    return sorted(found, key=lambda path: re.sub(r"\d+", lambda number: number[0].zfill(9), path.name))


def choose(paths: list[Path], entity: str, asked: str | None) -> list[Path]:
    """Those whose subject, session, task or run is among the ones asked for."""
    labels = [entities(path).get(entity, "") for path in paths]
    wanted = choose_labels(dict.fromkeys(filter(None, labels)), asked, _OPTIONS[entity], f"{entity}-")
    return [path for path, label in zip(paths, labels, strict=True) if label in wanted or not (label or asked)]


def choose_labels(labels: Collection[str], asked: str | None, option: str, prefix: str = "") -> list[str]:
    """``asked`` lists labels, or numbers and ranges that stand for labels such as 01 and S001."""
    if asked in (None, "all", "local"):
        return list(labels)
    numbers = {label: int(match[0]) for label in labels if (match := re.search(r"\d{1,9}", label))}
    chosen: list[str] = []
    for part in split_commas(asked) or ("",):
        found = [label for label in labels if label == part.removeprefix(prefix)]
        if not found and (span := re.fullmatch(r"(\d{1,9})(?:-(\d{1,9}))?", part)):
            found = [label for label, number in numbers.items() if int(span[1]) <= number <= int(span[2] or span[1])]
        if not found:
            raise SettingsError(f"{option} cannot use {part!r}.", f"Choose among these: {listing(labels)}.")
        chosen += found
    return list(dict.fromkeys(chosen))
