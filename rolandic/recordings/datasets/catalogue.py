"""Knows the built-in public datasets: finds their files under a folder, or has them downloaded.

A *part* of a subject's data is a run's number for PhysioNet. For BCI Competition IV-2a and IV-2b it is the training
session "T" or the evaluation session "E".
"""

import os
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from rolandic.errors import SettingsError
from rolandic.utils.files import cache_folder
from rolandic.utils.text import split_commas

SUBJECT_COUNTS = {"physionet": 109, "iv2a": 9, "iv2b": 9}
PHYSIONET_RUNS = 14
IMAGINED_LEFT_RIGHT = (4, 8, 12)
#: The PhysioNet runs of each experiment.
EXPERIMENTS = {
    "left-right-moved": (3, 7, 11),
    "left-right-imagined": IMAGINED_LEFT_RIGHT,
    "left-right-both": (3, 4, 7, 8, 11, 12),
    "hands-feet-moved": (5, 9, 13),
    "hands-feet-imagined": (6, 10, 14),
    "hands-feet-both": (5, 6, 9, 10, 13, 14),
}

_PHYSIONET_URL = "https://physionet.org/files/eegmmidb/1.0.0"
_BNCI_URLS = ("https://bnci-horizon-2020.eu/database/data-sets", "https://lampx.tugraz.at/~bci/database")
# The subfolders in which files are looked for: our own layout, and those that MNE, MOABB and a mirror leave.
_PHYSIONET_FOLDERS = ("", "physionet", "MNE-eegbci-data/files/eegmmidb/1.0.0", "files/eegmmidb/1.0.0")
_BNCI_FOLDERS = ("MNE-bnci-data/database/data-sets", "MNE-bnci-data/~bci/database")
# The letter with which each dataset's file names begin, and its number at BNCI Horizon.
_BNCI_SETS = {"iv2a": ("A", "001-2014"), "iv2b": ("B", "004-2014")}
# BNCI has one file for each part of IV-2b, but the competition has one for each of five sessions.
_IV2B_GDF_SESSIONS = {"T": ("01T", "02T", "03T"), "E": ("04E", "05E")}
# The competition's label files have the same names as BNCI's signal files, but take only a few hundred bytes.
_SMALLEST_SIGNAL_FILE_BYTES = 10_000


def data_folder(given: Path | None) -> Path:
    """Return the folder of datasets: the one given, else ``ROLANDIC_DATA``, else one in the cache."""
    return given or Path(os.environ.get("ROLANDIC_DATA") or cache_folder() / "data")


def mne_folder() -> Path:
    """Return the folder in which MNE and MOABB keep their downloads."""
    return Path(os.environ.get("MNE_DATA") or Path.home() / "mne_data")


def parse_numbers(text: str, highest: int, option: str) -> list[int]:
    """Return the numbers from 1 to ``highest`` that a text such as ``1-3,7`` or ``all`` stands for."""
    if text == "all":
        text = f"1-{highest}"
    numbers: list[int] = []
    for part in split_commas(text) or ("",):
        match = re.fullmatch(r"(\d{1,6})(?:-(\d{1,6}))?", part)
        first = int(match[1]) if match else 0
        last = int(match[2] or match[1]) if match else 0
        if not 1 <= first <= last <= highest:
            raise SettingsError(f"{option} cannot use {part!r}.", f"Give numbers from 1 to {highest}, as in 1-3,7.")
        numbers += range(first, last + 1)
    return list(dict.fromkeys(numbers))


@dataclass(frozen=True)
class Dataset:
    """A built-in dataset, whose files are looked for in ``folder`` and downloaded into it."""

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
        """Return a subject's name in the dataset, such as S007 or A01."""
        if self.name == "physionet":
            return f"S{subject:03}"
        letter, _ = _BNCI_SETS[self.name]
        return f"{letter}{subject:02}"

    def subjects(self, text: str) -> list[int]:
        """Return the subjects that ``--subjects`` asks for. ``local`` stands for those that have files on disk."""
        count = SUBJECT_COUNTS[self.name]
        if text != "local":
            return parse_numbers(text, count, "--subjects")
        parts: Sequence[int | str] = range(1, PHYSIONET_RUNS + 1) if self.name == "physionet" else ("T", "E")
        found = [subject for subject in range(1, count + 1) if any(self.local(subject, part) for part in parts)]
        if not found:
            raise SettingsError(f"{self.folder} holds no {self.name} files.", "Point --data at their folder.")
        return found

    def local(self, subject: int, part: int | str) -> list[Path]:
        """Return the files on disk for one part of a subject's data. GDF files are preferred to BNCI's."""
        remote = self._remote_name(subject, part)
        if self.name == "physionet":
            return self._first_found(_PHYSIONET_FOLDERS, [remote, Path(remote).name])
        _, bnci_number = _BNCI_SETS[self.name]
        folders = (
            "",
            self.name,
            bnci_number,
            *(f"{each}/{bnci_number}" for each in _BNCI_FOLDERS),
            f"BCICIV_{self.name.removeprefix('iv')}_gdf",
        )
        sessions = _IV2B_GDF_SESSIONS[str(part)] if self.name == "iv2b" else (str(part),)
        gdf_files = []
        for session in sessions:
            gdf_files += self._first_found(folders, [f"{self.label(subject)}{session}.gdf"])
        if gdf_files:
            return gdf_files
        mat_files = self._first_found(folders, [Path(remote).name])
        return [path for path in mat_files if path.stat().st_size >= _SMALLEST_SIGNAL_FILE_BYTES]

    def fetch(self, subject: int, parts: Sequence[int | str]) -> list[Path]:
        """Return the files of these parts of a subject's data, after downloading the parts that are not on disk."""
        paths = []
        for part in parts:
            paths += self.local(subject, part) or [self._download(subject, part)]
        return paths

    def _first_found(self, subfolders: Sequence[str], names: Sequence[str]) -> list[Path]:
        """Return a list of the first file that has one of these names in one of these subfolders, or an empty one."""
        for root in filter(None, (self.folder, self.other_folder)):
            for subfolder in subfolders:
                folder = root / subfolder
                if not folder.is_dir():
                    continue
                for name in names:
                    if (folder / name).is_file():
                        return [folder / name]
        return []

    def _remote_name(self, subject: int, part: int | str) -> str:
        """Return a file's path on the dataset's server."""
        label = self.label(subject)
        if self.name == "physionet":
            return f"{label}/{label}R{part:02}.edf"
        _, bnci_number = _BNCI_SETS[self.name]
        return f"{bnci_number}/{label}{part}.mat"

    def _download(self, subject: int, part: int | str) -> Path:
        """Download one file from the dataset's hosts, or from ``ROLANDIC_MIRROR`` if that is set."""
        from rolandic.recordings.datasets.download import download, physionet_checksum

        remote = self._remote_name(subject, part)
        base_urls: Sequence[str]
        if self.name == "physionet":
            base_urls = [_PHYSIONET_URL]
            target = self.folder / "physionet" / remote
            sha256 = physionet_checksum(remote)
        else:
            base_urls = _BNCI_URLS
            target = self.folder / remote
            sha256 = None
        if mirror := os.environ.get("ROLANDIC_MIRROR"):
            base_urls = [mirror]
        download([f"{base.rstrip('/')}/{remote}" for base in base_urls], target, sha256)
        return target
