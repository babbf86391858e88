"""Which recordings to read: small descriptions that another process can load."""

from dataclasses import dataclass, replace
from pathlib import Path

from rolandic.recordings.datasets import Dataset
from rolandic.recordings.reading import read_file
from rolandic.recordings.recording import Recording
from rolandic.source import SourceOptions


@dataclass(frozen=True)
class Selection:
    """One person's recordings."""

    subject: str
    options: SourceOptions

    def load(self) -> list[Recording]:
        raise NotImplementedError


@dataclass(frozen=True)
class Files(Selection):
    paths: tuple[Path, ...]

    def load(self) -> list[Recording]:
        return [read_file(path, self.options) for path in self.paths]


@dataclass(frozen=True)
class Loaded(Selection):
    recordings: tuple[Recording, ...]

    def load(self) -> list[Recording]:
        return list(self.recordings)


@dataclass(frozen=True)
class DatasetPart(Selection):
    dataset: Dataset
    number: int
    parts: tuple[int | str, ...]

    @property
    def is_at_hand(self) -> bool:
        return all(self.dataset.local(self.number, part) for part in self.parts)

    def load(self) -> list[Recording]:
        return [read_file(path, self.options) for path in self.dataset.fetch(self.number, self.parts)]


@dataclass(frozen=True)
class SimulatedRuns(Selection):
    number: int
    runs: tuple[int, ...]

    def load(self) -> list[Recording]:
        from rolandic.recordings.simulated import simulate

        asked = tuple(dict.fromkeys(self.options.classes.values()))
        classes = [name for name in asked if name != "rest"] or ["left", "right"]
        runs = [simulate(100 * self.number + run, classes=classes) for run in self.runs]
        runs = [replace(run, subject=self.subject, asked_classes=asked) for run in runs]
        return [run.keeping(self.options.channels) if self.options.channels else run for run in runs]
