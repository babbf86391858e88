"""Public datasets: finds their files under a folder, or downloads them."""

import os
import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

from rolandic.errors import SettingsError
from rolandic.utils.files import cache_folder
from rolandic.utils.text import split_commas

SUBJECT_COUNTS = {"physionet": 109, "iv2a": 9, "iv2b": 9}
PHYSIONET_RUNS = 14
IMAGINED_LEFT_RIGHT = (4, 8, 12)
EXPERIMENTS = {
    "left-right-moved": (3, 7, 11),
    "left-right-imagined": IMAGINED_LEFT_RIGHT,
    "left-right-both": (3, 4, 7, 8, 11, 12),
    "hands-feet-moved": (5, 9, 13),
    "hands-feet-imagined": (6, 10, 14),
    "hands-feet-both": (5, 6, 9, 10, 13, 14),
}

_PHYSIONET_URL = "https://physionet.org/files/eegmmidb/1.0.0"
_PHYSIONET_FOLDERS = ("", "physionet", "MNE-eegbci-data/files/eegmmidb/1.0.0", "files/eegmmidb/1.0.0")
_BNCI_URLS = ("https://bnci-horizon-2020.eu/database/data-sets", "https://lampx.tugraz.at/~bci/database")
_BNCI_FOLDERS = ("MNE-bnci-data/database/data-sets", "MNE-bnci-data/~bci/database")
_BNCI_SETS = {"iv2a": ("A", "001-2014"), "iv2b": ("B", "004-2014")}
_IV2B_GDF_SESSIONS = {"T": ("01T", "02T", "03T"), "E": ("04E", "05E")}


def data_folder(given: Path | None) -> Path:
    return given or Path(os.environ.get("ROLANDIC_DATA") or cache_folder() / "data")


def mne_folder() -> Path:
    return Path(os.environ.get("MNE_DATA") or Path.home() / "mne_data")


def parse_numbers(text: str, highest: int, option: str) -> list[int]:
    """Read ``1-3,7`` or ``all``."""
    numbers: list[int] = []
    for part in split_commas(f"1-{highest}" if text == "all" else text) or ("",):
        match = re.fullmatch(r"(\d{1,6})(?:-(\d{1,6}))?", part)
        first, last = (int(match[1]), int(match[2] or match[1])) if match else (0, 0)
        if not 1 <= first <= last <= highest:
            raise SettingsError(f"{option} cannot use {part!r}.", f"Give numbers from 1 to {highest}, as in 1-3,7.")
        numbers += range(first, last + 1)
    return list(dict.fromkeys(numbers))


@dataclass(frozen=True)
class Dataset:
    name: str
    folder: Path
    #: Where MNE and MOABB keep their downloads. It is only read.
    other_folder: Path | None = None

    def __post_init__(self) -> None:
        if self.name not in SUBJECT_COUNTS:
            raise SettingsError(
                f"There is no dataset {self.name!r}.", "Use physionet, iv2a, iv2b, simulated or moabb:NAME."
            )

    def label(self, subject: int) -> str:
        return f"S{subject:03}" if self.name == "physionet" else f"{_BNCI_SETS[self.name][0]}{subject:02}"

    def subjects(self, text: str) -> list[int]:
        """``local`` stands for the subjects that have files in the folder."""
        count = SUBJECT_COUNTS[self.name]
        if text != "local":
            return parse_numbers(text, count, "--subjects")
        parts: Sequence[int | str] = range(1, PHYSIONET_RUNS + 1) if self.name == "physionet" else "TE"
        found = [each for each in range(1, count + 1) if any(self.local(each, part) for part in parts)]
        if not found:
            raise SettingsError(f"{self.folder} holds no {self.name} files.", "Point --data at their folder.")
        return found

    def local(self, subject: int, part: int | str) -> list[Path]:
        """The files at hand for a PhysioNet run, or for session ``T`` or ``E`` of the others."""
        remote = self._remote_name(subject, part)
        if self.name == "physionet":
            return self._first_found(_PHYSIONET_FOLDERS, [remote, Path(remote).name])
        letter, number = _BNCI_SETS[self.name]
        folders = (
            "",
            self.name,
            number,
            *(f"{each}/{number}" for each in _BNCI_FOLDERS),
            f"BCICIV_{self.name[2:]}_gdf",
        )
        endings = _IV2B_GDF_SESSIONS[str(part)] if self.name == "iv2b" else (str(part),)
        gdfs = [path for end in endings for path in self._first_found(folders, [f"{letter}{subject:02}{end}.gdf"])]
        return gdfs or [path for path in self._first_found(folders, [Path(remote).name]) if not _is_labels(path)]

    def fetch(self, subject: int, parts: Sequence[int | str]) -> list[Path]:
        return [path for part in parts for path in self.local(subject, part) or [self._download(subject, part)]]

    def _first_found(self, folders: Sequence[str], names: Sequence[str]) -> list[Path]:
        places = (root / folder for root in (self.folder, self.other_folder) if root for folder in folders)
        candidates = (place / name for place in filter(Path.is_dir, places) for name in names)
        return list(islice(filter(Path.is_file, candidates), 1))

    def _remote_name(self, subject: int, part: int | str) -> str:
        if self.name == "physionet":
            return f"S{subject:03}/S{subject:03}R{part:02}.edf"
        letter, number = _BNCI_SETS[self.name]
        return f"{number}/{letter}{subject:02}{part}.mat"

    def _download(self, subject: int, part: int | str) -> Path:
        from rolandic.recordings.datasets.download import download, physionet_checksum

        remote = self._remote_name(subject, part)
        is_physionet = self.name == "physionet"
        mirror = os.environ.get("ROLANDIC_MIRROR")
        bases = [mirror] if mirror else [_PHYSIONET_URL] if is_physionet else _BNCI_URLS
        target = self.folder / "physionet" / remote if is_physionet else self.folder / remote
        download(
            [f"{base.rstrip('/')}/{remote}" for base in bases],
            target,
            physionet_checksum(remote) if is_physionet else None,
        )
        return target


def _is_labels(path: Path) -> bool:
    """The competition's label files share their names with BNCI's signal files, but take a few hundred bytes."""
    return path.stat().st_size < 10_000
