"""Describes which recordings to read. A selection is small until it is loaded, so it can go to a worker process."""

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
    """One person's recordings, and the options to read them with. Each subclass has another source."""

    subject: str
    options: SourceOptions

    def load(self) -> list[Recording]:
        """Read the recordings."""
        raise NotImplementedError


@dataclass(frozen=True)
class Files(Selection):
    """Files that the user named. ``names`` are what to call them, in place of their file names."""

    paths: tuple[Path, ...]
    names: tuple[str, ...] = ()

    def load(self) -> list[Recording]:
        """Read every file."""
        names = self.names or distinct_names(self.paths)
        return [read_file(path, self.options, name) for path, name in zip(self.paths, names, strict=True)]


@dataclass(frozen=True)
class BidsFiles(Files):
    """Files that were found in a BIDS folder."""

    def load(self) -> list[Recording]:
        """Read every file, and keep those that have trials."""
        return with_trials(super().load())


@dataclass(frozen=True)
class Loaded(Selection):
    """Recordings that are in memory already."""

    recordings: tuple[Recording, ...]

    def load(self) -> list[Recording]:
        """Return the recordings as they are."""
        return list(self.recordings)


@dataclass(frozen=True)
class DatasetPart(Selection):
    """Some runs or sessions of subject ``number`` in a built-in dataset."""

    dataset: Dataset
    number: int
    parts: tuple[int | str, ...]

    @property
    def is_at_hand(self) -> bool:
        """Whether it can be loaded without a download."""
        return all(self.dataset.local(self.number, part) for part in self.parts)

    def load(self) -> list[Recording]:
        """Read the files, after downloading those that are missing."""
        return [read_file(path, self.options) for path in self.dataset.fetch(self.number, self.parts)]


@dataclass(frozen=True)
class SimulatedRuns(Selection):
    """Some runs of simulated subject ``number``. The two numbers give each run's seed."""

    number: int
    runs: tuple[int, ...]

    def load(self) -> list[Recording]:
        """Simulate the runs, with the classes of ``--classes`` or else left and right."""
        from rolandic.recordings.simulated import simulate

        asked = tuple(dict.fromkeys(self.options.classes.values()))
        classes = [name for name in asked if name != REST] or ["left", "right"]
        recordings = []
        for run in self.runs:
            recording = simulate(100 * self.number + run, classes=classes)
            recording = replace(recording, subject=self.subject, asked_classes=asked)
            if self.options.channels:
                recording = recording.keeping(self.options.channels)
            recordings.append(recording)
        return recordings


def with_trials(recordings: list[Recording]) -> list[Recording]:
    """Return the recordings that have trials other than rest, since a dataset also holds baselines and other tasks.

    The first of them gets a warning that names the others. If none has trials, all are returned.
    """
    kept = []
    left_out = []
    for recording in recordings:
        if any(recording.announce(cue) != REST for cue in recording.trials()):
            kept.append(recording)
        else:
            left_out.append(recording.name)
    if not kept:
        return recordings
    if left_out:
        kept[0] = kept[0].warning(f"Left out beside it, for having no trials of these classes: {listing(left_out, 6)}.")
    return kept
