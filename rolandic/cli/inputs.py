"""Files, or a dataset's subjects and runs, as the commands take them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument

from rolandic.cli.options import DataFolder, FileFlags, option
from rolandic.cli.terminal import tell, warn
from rolandic.errors import SettingsError
from rolandic.utils.text import listing, split_commas

if TYPE_CHECKING:
    from rolandic.eeg.source_options import SourceOptions
    from rolandic.recordings.datasets.catalogue import Dataset
    from rolandic.recordings.datasets.selection import Selection
    from rolandic.recordings.recording import Recording

_SESSIONS = {"T": "T", "E": "E", "1": "T", "2": "E"}


@dataclass
class Inputs:
    source: FileFlags
    files: Annotated[
        list[Path] | None, Argument(metavar="FILE...", help="Recordings or a BIDS folder, unless --dataset is given.")
    ] = None
    dataset: Annotated[str | None, option("--dataset", "physionet, iv2a, iv2b, simulated or moabb:NAME.", "NAME")] = (
        None
    )
    subjects: Annotated[str | None, option("--subjects", "As in 1-3,7; all; or local, for those at hand.", "LIST")] = (
        None
    )
    runs: Annotated[str | None, option("--runs", "The runs; for PhysioNet 4,8,12 by default.", "LIST")] = None
    sessions: Annotated[str | None, option("--sessions", "The sessions; iv2a and iv2b have T and E.", "LIST")] = None
    task: Annotated[str | None, option("--task", "The tasks to take from a BIDS folder.", "LIST")] = None
    data: DataFolder = None

    @property
    def is_bids(self) -> bool:
        return bool(self.files and any(path.is_dir() for path in self.files))

    def load(self, options: "SourceOptions", usual_sessions: str, tells: bool = True) -> Iterator["Recording"]:
        return _loaded(self.select(options, usual_sessions, in_order=True), tells)

    @staticmethod
    def load_idle(paths: list[Path] | None, options: "SourceOptions") -> list["Recording"]:
        return list(_loaded(_one_by_one(paths or [], replace(options, marker_column=None)), tells=True))

    def select(
        self, options: "SourceOptions", usual_sessions: str, runs: Sequence[int] = (), in_order: bool = False
    ) -> list["Selection"]:
        """One selection for each subject; with ``in_order``, one for each file as given."""
        narrows = self.subjects or self.runs or self.sessions or self.task
        if bool(self.files) == bool(self.dataset) or (self.files and narrows and not self.is_bids):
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
        from rolandic.recordings.datasets import bids
        from rolandic.recordings.datasets.selection import BidsFiles
        from rolandic.recordings.formats.bids_tables import entities

        paths = [path for folder in self.files or () for path in bids.recordings_in(folder)]
        for entity, asked in {"sub": self.subjects, "ses": self.sessions, "task": self.task, "run": self.runs}.items():
            paths = bids.choose(paths, entity, asked)
        subjects: dict[str, list[Path]] = {}
        for path in paths:
            subjects.setdefault(entities(path)["sub"], []).append(path)
        if len(subjects) > 1 and not (self.subjects or takes_everyone):
            raise SettingsError(f"The folder holds the subjects {listing(subjects)}.", "Give --subjects some, or all.")
        return [BidsFiles(f"sub-{label}", options, tuple(own)) for label, own in subjects.items()]

    def _moabb(self, options: "SourceOptions", usual_sessions: str) -> list["Selection"]:
        from rolandic.recordings.datasets.moabb_datasets import PREFIX, MoabbSubject, subject_numbers

        name = str(self.dataset).removeprefix(PREFIX)
        return [
            MoabbSubject(f"{name}-{n}", options, name, n, self.sessions, self.runs, usual_sessions, self.data)
            for n in subject_numbers(name, self.subjects, self.data)
        ]

    def _own_dataset(self, options: "SourceOptions", usual_sessions: str, runs: Sequence[int]) -> list["Selection"]:
        from rolandic.recordings.datasets import catalogue, selection

        runs = tuple(catalogue.parse_numbers(self.runs, catalogue.PHYSIONET_RUNS, "--runs") if self.runs else runs)
        if self.dataset == "simulated":
            numbers = catalogue.parse_numbers(self.subjects or "1", 99, "--subjects")
            return [selection.SimulatedRuns(f"simulated-{n}", options, n, runs or (1, 2, 3)) for n in numbers]
        folders = catalogue.data_folder(self.data), None if self.data else catalogue.mne_folder()
        dataset = catalogue.Dataset(str(self.dataset), *folders)
        if not self.subjects:
            raise SettingsError("--dataset needs subjects.", "Add --subjects 7, --subjects 1-3,7, or --subjects all.")
        return [
            selection.DatasetPart(dataset.label(n), options, dataset, n, self._parts(dataset, n, runs, usual_sessions))
            for n in dataset.subjects(self.subjects)
        ]

    def _parts(self, dataset: "Dataset", subject: int, runs: Sequence[int], usual: str) -> tuple[int | str, ...]:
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
        return tuple(dict.fromkeys(filter(None, asked)) or usual)


def _loaded(selections: list["Selection"], tells: bool) -> Iterator["Recording"]:
    for selection in selections:
        for recording in selection.load():
            warn(recording.name, recording.warnings if tells else ())
            yield recording


def _one_by_one(paths: list[Path], options: "SourceOptions") -> list["Selection"]:
    from rolandic.recordings.datasets.selection import Files
    from rolandic.recordings.reading import distinct_names

    return [Files("", options, (path,), (name,)) for path, name in zip(paths, distinct_names(paths), strict=True)]


def _by_subject(paths: list[Path], options: "SourceOptions") -> list["Selection"]:
    from rolandic.models.training.splits import subject_of_file
    from rolandic.recordings.datasets.selection import Files
    from rolandic.recordings.reading import folder_of_person, identify

    subjects: dict[str, list[Path]] = {}
    for path in paths:
        subjects.setdefault(subject_of_file(path), []).append(path)
    named = {identify(files[0])[0] or str(folder_of_person(files[0])): tuple(files) for files in subjects.values()}
    if len(named) == 1:
        return [Files(Path(next(iter(named))).name or "files", options, tuple(paths))]
    return [Files(name, options, files) for name, files in named.items()]
