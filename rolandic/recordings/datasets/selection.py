"""Which recordings to read: small descriptions that another process can load."""

from dataclasses import dataclass, replace
from pathlib import Path

from rolandic.eeg.markers import REST
from rolandic.eeg.source_options import SourceOptions
from rolandic.recordings.datasets.catalogue import Dataset
from rolandic.recordings.reading import distinct_names, read_file
from rolandic.recordings.recording import Recording
from rolandic.utils.text import listing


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
    names: tuple[str, ...] = ()

    def load(self) -> list[Recording]:
        names = self.names or distinct_names(self.paths)
        return [read_file(path, self.options, name) for path, name in zip(self.paths, names, strict=True)]


@dataclass(frozen=True)
class BidsFiles(Files):
    def load(self) -> list[Recording]:
        return with_trials(super().load())


def with_trials(recordings: list[Recording]) -> list[Recording]:
    """A whole dataset also holds baselines and other tasks."""
    cued = [each for each in recordings if set(map(each.announce, each.trials())) - {REST}]
    if cued and (others := [each.name for each in recordings if each not in cued]):
        cued[0] = cued[0].warning(f"Left out beside it, for having no trials of these classes: {listing(others, 6)}.")
    return cued or recordings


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
