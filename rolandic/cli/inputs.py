"""The options that choose recordings: files, a BIDS folder, or the subjects and runs of a dataset.

Some datasets come in a training session, T, and an evaluation session, E. Each command passes the ones that it reads
by default as ``usual_sessions``: "T", "E" or "TE".
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument

from rolandic.cli.options import DataFolder, FileFlags, dataset_option
from rolandic.cli.terminal import tell, warn
from rolandic.errors import SettingsError
from rolandic.utils.text import listing, split_commas

if TYPE_CHECKING:
    from rolandic.eeg.source_options import SourceOptions
    from rolandic.recordings.datasets.catalogue import Dataset
    from rolandic.recordings.datasets.selection import Selection
    from rolandic.recordings.recording import Recording

# --sessions takes a session's letter or its number.
_SESSIONS = {"T": "T", "E": "E", "1": "T", "2": "E"}
_SIMULATED_SUBJECTS = 99
_SIMULATED_RUNS = (1, 2, 3)


@dataclass
class Inputs:
    """The arguments and options that say which recordings to read, and how."""

    source: FileFlags
    files: Annotated[
        list[Path] | None, Argument(metavar="FILE...", help="Recordings or a BIDS folder, unless --dataset is given.")
    ] = None
    dataset: Annotated[
        str | None, dataset_option("--dataset", "The dataset: physionet, iv2a, iv2b, simulated or moabb:NAME.", "NAME")
    ] = None
    subjects: Annotated[
        str | None,
        dataset_option(
            "--subjects", "The subjects, as in 1-3,7; or all; or local, for those already downloaded.", "LIST"
        ),
    ] = None
    runs: Annotated[str | None, dataset_option("--runs", "The runs; default for PhysioNet: 4,8,12.", "LIST")] = None
    sessions: Annotated[
        str | None,
        dataset_option("--sessions", "The sessions. iv2a and iv2b have T (training) and E (evaluation).", "LIST"),
    ] = None
    task: Annotated[str | None, dataset_option("--task", "The tasks to take from a BIDS folder.", "LIST")] = None
    data: DataFolder = None
    accept_licence: Annotated[
        bool, dataset_option("--accept-licence", "Accept the licence of a MOABB dataset that asks for it.")
    ] = False

    @property
    def is_bids(self) -> bool:
        return bool(self.files and any(path.is_dir() for path in self.files))

    def load(self, options: "SourceOptions", usual_sessions: str, with_warnings: bool = True) -> Iterator["Recording"]:
        """Read the recordings one at a time, in the order given, and by default print their warnings."""
        selections = self.select(options, usual_sessions, in_order=True)
        return _read(selections, with_warnings)

    @staticmethod
    def load_idle(paths: list[Path] | None, options: "SourceOptions") -> list["Recording"]:
        """Read the recordings of --idle. They have no cues, so --marker-column does not apply to them."""
        selections = _one_by_one(paths or [], replace(options, marker_column=None))
        return list(_read(selections, with_warnings=True))

    def select(
        self, options: "SourceOptions", usual_sessions: str, runs: Sequence[int] = (), in_order: bool = False
    ) -> list["Selection"]:
        """Return what to read, without reading it: one selection for each subject.

        ``runs`` applies if --runs is not given. With ``in_order``, each file is a selection of its own, in the order
        given, and a BIDS folder with several subjects needs --subjects.
        """
        has_one_source = bool(self.files) != bool(self.dataset)
        has_dataset_options = self.subjects or self.runs or self.sessions or self.task
        if not has_one_source or (self.files and has_dataset_options and not self.is_bids):
            raise SettingsError(
                "Give either files or a dataset.",
                "For example: FILE.edf, or --dataset physionet --subjects 7 --runs 4,8",
            )
        if self.is_bids:
            return self._bids(options, takes_everyone=not in_order)
        if self.task:
            raise SettingsError("--task chooses within a BIDS folder.", "Use --runs or --classes.")
        if self.files:
            return _one_by_one(self.files, options) if in_order else _by_subject(self.files, options)
        if str(self.dataset).startswith("moabb:"):
            return self._moabb(options, usual_sessions)
        return self._own_dataset(options, usual_sessions, runs)

    def _bids(self, options: "SourceOptions", takes_everyone: bool) -> list["Selection"]:
        """Select from BIDS folders. Unless ``takes_everyone``, several subjects must be asked for by --subjects."""
        from rolandic.recordings.datasets import bids
        from rolandic.recordings.datasets.selection import BidsFiles
        from rolandic.recordings.formats.bids_tables import entities

        paths: list[Path] = []
        for folder in self.files or ():
            paths.extend(bids.recordings_in(folder))
        filters = {"sub": self.subjects, "ses": self.sessions, "task": self.task, "run": self.runs}
        for entity, asked in filters.items():
            paths = bids.choose(paths, entity, asked)
        subjects: dict[str, list[Path]] = {}
        for path in paths:
            subjects.setdefault(entities(path)["sub"], []).append(path)
        if len(subjects) > 1 and not (self.subjects or takes_everyone):
            raise SettingsError(f"The folder holds the subjects {listing(subjects)}.", "Give --subjects some, or all.")
        return [BidsFiles(f"sub-{label}", options, tuple(own)) for label, own in subjects.items()]

    def _moabb(self, options: "SourceOptions", usual_sessions: str) -> list["Selection"]:
        """Select from a dataset that MOABB provides."""
        from rolandic.recordings.datasets.moabb_datasets import PREFIX, MoabbSubject, subject_numbers

        name = str(self.dataset).removeprefix(PREFIX)
        choices = self.sessions, self.runs, usual_sessions, self.data, self.accept_licence
        return [
            MoabbSubject(f"{name}-{n}", options, name, n, *choices)
            for n in subject_numbers(name, self.subjects, self.data)
        ]

    def _own_dataset(self, options: "SourceOptions", usual_sessions: str, runs: Sequence[int]) -> list["Selection"]:
        """Select from the simulated dataset, or from one that Rolandic downloads itself."""
        from rolandic.recordings.datasets import catalogue, selection

        if self.runs:
            runs = catalogue.parse_numbers(self.runs, catalogue.PHYSIONET_RUNS, "--runs")
        runs = tuple(runs)
        if self.dataset == "simulated":
            numbers = catalogue.parse_numbers(self.subjects or "1", _SIMULATED_SUBJECTS, "--subjects")
            return [selection.SimulatedRuns(f"simulated-{n}", options, n, runs or _SIMULATED_RUNS) for n in numbers]
        folder = catalogue.data_folder(self.data)
        # Files that MNE has downloaded are used too, unless --data names the folder.
        mne_folder = None if self.data else catalogue.mne_folder()
        dataset = catalogue.Dataset(str(self.dataset), folder, mne_folder)
        if not self.subjects:
            raise SettingsError("--dataset needs subjects.", "Add --subjects 7, --subjects 1-3,7, or --subjects all.")
        return [
            selection.DatasetPart(dataset.label(n), options, dataset, n, self._parts(dataset, n, runs, usual_sessions))
            for n in dataset.subjects(self.subjects)
        ]

    def _parts(self, dataset: "Dataset", subject: int, runs: Sequence[int], usual: str) -> tuple[int | str, ...]:
        """Return the parts to read of one subject: the runs for PhysioNet, and otherwise the sessions."""
        from rolandic.recordings.datasets.catalogue import IMAGINED_LEFT_RIGHT

        if dataset.name == "physionet":
            if self.sessions:
                raise SettingsError("PhysioNet has runs, not sessions.", "Use --runs, as in --runs 4,8,12.")
            return tuple(runs or IMAGINED_LEFT_RIGHT)
        asked = [_SESSIONS.get(name.upper()) for name in split_commas(self.sessions)]
        if self.runs or None in asked:
            raise SettingsError(f"{dataset.name} comes in the sessions T and E.", "Use --sessions T, E or T,E.")
        at_hand = [session for session in "TE" if dataset.local(subject, session)]
        if not asked and self.subjects == "local" and not set(usual) <= set(at_hand):
            tell(
                f"warning: {dataset.label(subject)}: Only session {at_hand[0]} is at hand, and is used. "
                f"--subjects {subject} fetches the other."
            )
            return tuple(at_hand)
        if not asked:
            return tuple(usual)
        return tuple(dict.fromkeys(session for session in asked if session))


def _read(selections: list["Selection"], with_warnings: bool) -> Iterator["Recording"]:
    for selection in selections:
        for recording in selection.load():
            if with_warnings:
                warn(recording.name, recording.warnings)
            yield recording


def _one_by_one(paths: list[Path], options: "SourceOptions") -> list["Selection"]:
    """Return a selection for each file, with a name that tells it from the others."""
    from rolandic.recordings.datasets.selection import Files
    from rolandic.recordings.reading import distinct_names

    return [Files("", options, (path,), (name,)) for path, name in zip(paths, distinct_names(paths), strict=True)]


def _by_subject(paths: list[Path], options: "SourceOptions") -> list["Selection"]:
    """Return a selection for each subject. A file whose name tells no subject belongs to the person of its folder."""
    from rolandic.models.training.splits import subject_of_file
    from rolandic.recordings.datasets.selection import Files
    from rolandic.recordings.reading import folder_of_person, identify

    subjects: dict[str, list[Path]] = {}
    for path in paths:
        subjects.setdefault(subject_of_file(path), []).append(path)
    # The keys above hold resolved paths. The results show a folder as the user wrote it.
    named: dict[str, tuple[Path, ...]] = {}
    for files in subjects.values():
        subject, _ = identify(files[0])
        named[subject or str(folder_of_person(files[0]))] = tuple(files)
    if len(named) == 1:
        # With nobody to tell it from, the last part of the folder's path is enough.
        (name,) = named
        return [Files(Path(name).name or "files", options, tuple(paths))]
    return [Files(name, options, files) for name, files in named.items()]
