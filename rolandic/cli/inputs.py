"""Files, or a dataset's subjects and runs, as the commands take them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument

from rolandic.cli.options import DataFolder, SourceFlags, option
from rolandic.cli.terminal import warn
from rolandic.errors import SettingsError
from rolandic.text import split_commas

if TYPE_CHECKING:
    from rolandic.recordings.datasets import Dataset
    from rolandic.recordings.recording import Recording
    from rolandic.recordings.selection import Selection
    from rolandic.source import SourceOptions

_SESSIONS = {"T": "T", "E": "E", "1": "T", "2": "E"}


@dataclass
class Inputs:
    source: SourceFlags
    files: Annotated[list[Path] | None, Argument(metavar="FILE...", help="Recordings, unless --dataset is given.")] = (
        None
    )
    dataset: Annotated[str | None, option("--dataset", "physionet, iv2a, iv2b or simulated.", "NAME")] = None
    subjects: Annotated[str | None, option("--subjects", "As in 1-3,7; all; or local, for those at hand.", "LIST")] = (
        None
    )
    runs: Annotated[str | None, option("--runs", "PhysioNet's runs; default: 4,8,12.", "LIST")] = None
    sessions: Annotated[str | None, option("--sessions", "Of iv2a and iv2b: T, E or T,E.", "LIST")] = None
    data: DataFolder = None

    def load(self, options: "SourceOptions", usual_sessions: str) -> Iterator["Recording"]:
        for selection in self.select(options, usual_sessions, in_order=True):
            for recording in selection.load():
                warn(recording.name, recording.warnings)
                yield recording

    @staticmethod
    def load_idle(paths: list[Path] | None, options: "SourceOptions") -> list["Recording"]:
        from rolandic.recordings.selection import Files

        recordings = Files("", options, tuple(paths or ())).load()
        for recording in recordings:
            warn(recording.name, recording.warnings)
        return recordings

    def select(
        self, options: "SourceOptions", usual_sessions: str, runs: Sequence[int] = (), in_order: bool = False
    ) -> list["Selection"]:
        """One selection for each subject; with ``in_order``, one for each file as given."""
        from rolandic.recordings import datasets, selection

        if bool(self.files) == bool(self.dataset) or (self.files and (self.subjects or self.runs or self.sessions)):
            raise SettingsError(
                "Give either files or a dataset.",
                "For example: FILE.edf, or --dataset physionet --subjects 7 --runs 4,8",
            )
        if self.files:
            return self._files(self.files, options, in_order)
        runs = tuple(datasets.parse_numbers(self.runs, datasets.PHYSIONET_RUNS, "--runs") if self.runs else runs)
        if self.dataset == "simulated":
            numbers = datasets.parse_numbers(self.subjects or "1", 99, "--subjects")
            return [selection.SimulatedRuns(f"simulated-{n}", options, n, runs or (1, 2, 3)) for n in numbers]
        dataset = datasets.Dataset(str(self.dataset), datasets.data_folder(self.data))
        if not self.subjects:
            raise SettingsError("--dataset needs subjects.", "Add --subjects 7, --subjects 1-3,7, or --subjects all.")
        return [
            selection.DatasetPart(dataset.label(n), options, dataset, n, self._parts(dataset, n, runs, usual_sessions))
            for n in dataset.subjects(self.subjects)
        ]

    def _parts(self, dataset: "Dataset", subject: int, runs: Sequence[int], usual: str) -> tuple[int | str, ...]:
        from rolandic.recordings.datasets import IMAGINED_LEFT_RIGHT

        if dataset.name == "physionet":
            if self.sessions:
                raise SettingsError("PhysioNet has runs, not sessions.", "Use --runs, as in --runs 4,8,12.")
            return tuple(runs or IMAGINED_LEFT_RIGHT)
        asked = [_SESSIONS.get(name.upper()) for name in split_commas(self.sessions)]
        if self.runs or None in asked:
            raise SettingsError(f"{dataset.name} comes in the sessions T and E.", "Use --sessions T, E or T,E.")
        at_hand = [session for session in "TE" if dataset.local(subject, session)]
        return tuple(
            dict.fromkeys(filter(None, asked)) or [each for each in at_hand if each in usual] or at_hand or usual
        )

    @staticmethod
    def _files(paths: list[Path], options: "SourceOptions", in_order: bool) -> list["Selection"]:
        from rolandic.recordings.reading import identify
        from rolandic.recordings.selection import Files

        if in_order:
            return [Files("", options, (path,)) for path in paths]
        from rolandic.models.training.splits import subject_of_file

        subjects: dict[str, list[Path]] = {}
        for path in paths:
            subjects.setdefault(subject_of_file(path), []).append(path)
        named = {identify(files[0])[0] or str(files[0].parent): tuple(files) for files in subjects.values()}
        if len(named) == 1:
            return [Files(Path(next(iter(named))).name or "files", options, tuple(paths))]
        return [Files(name, options, files) for name, files in named.items()]
