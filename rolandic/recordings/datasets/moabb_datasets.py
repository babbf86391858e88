"""MOABB's motor-imagery datasets. It finds, downloads and reads them."""

import io
import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout
from dataclasses import dataclass, replace
from itertools import pairwise
from pathlib import Path
from typing import Any

from rolandic.eeg.markers import REST, by_convention, normalise_marker
from rolandic.errors import RecordingError, SettingsError, import_extra, plain_reason
from rolandic.recordings.datasets.bids import choose_labels
from rolandic.recordings.datasets.selection import Selection, with_trials
from rolandic.recordings.reading import read_object
from rolandic.recordings.recording import Recording
from rolandic.utils.text import listing

PREFIX = "moabb:"

_SESSION_WORDS = {"T": "train", "E": "test"}


@dataclass(frozen=True)
class MoabbSubject(Selection):
    """``usual_sessions`` is T, E or both, and chooses where the sessions are named for training and testing."""

    name: str
    number: int
    sessions: str | None
    runs: str | None
    usual_sessions: str
    folder: Path | None

    def load(self) -> list[Recording]:
        with _quietly_under(self.folder):
            dataset = _open(self.name)
            try:
                sessions = dataset.get_data([self.number])[self.number]
            except Exception as error:  # dozens of loaders, each with faults of its own
                raise RecordingError(
                    f"MOABB cannot give subject {self.number} of {self.name}: {plain_reason(error)}.",
                    "Check the network, or point --data at the folder of MOABB's downloads.",
                ) from error
        classes = {marker: by_convention(marker) for marker in map(normalise_marker, dataset.event_id)}
        recordings = [
            replace(
                read_object(sessions[session][run], self.options, f"{self.subject}/{session}/{run}", classes),
                subject=self.subject,
                session=session,
                simulated=self.name.startswith("Fake"),
            )
            for session in self._choose_sessions(list(sessions))
            for run in choose_labels(sessions[session], self.runs, "--runs")
        ]
        return with_trials(list(map(_lasting_until_rest, recordings)))

    def _choose_sessions(self, names: list[str]) -> list[str]:
        usual = [name for name in names if any(_SESSION_WORDS[each] in name.lower() for each in self.usual_sessions)]
        is_plain = self.sessions or len(self.usual_sessions) > 1 or not usual
        return choose_labels(names, self.sessions, "--sessions") if is_plain else usual


def _lasting_until_rest(recording: Recording) -> Recording:
    """MOABB's durations are those of its own analysis. Where trials and rests take turns, each ends the other."""
    cues = list(recording.cues)
    for at, (cue, following) in enumerate(pairwise(recording.cues)):
        length_s = following.onset_s - cue.onset_s
        if (recording.announce(cue) == REST) != (
            recording.announce(following) == REST
        ) and length_s < 2 * cue.duration_s:
            cues[at] = replace(cue, duration_s=length_s)
    return replace(recording, cues=tuple(cues))


def subject_numbers(name: str, asked: str | None, folder: Path | None) -> list[int]:
    with _quietly_under(folder):
        numbers = _open(name).subject_list
    if asked in (None, "local"):
        raise SettingsError(f"{PREFIX}{name} needs subjects.", f"Give --subjects all, or some of {listing(numbers)}.")
    return list(map(int, choose_labels(list(map(str, numbers)), asked, "--subjects")))


def _open(name: str) -> Any:
    known = {each.__name__: each for each in import_extra("moabb.datasets.utils", "moabb").dataset_list}
    if name not in known:
        from difflib import get_close_matches

        raise SettingsError(
            f"MOABB has no dataset {name!r}.", f"The nearest names are {listing(get_close_matches(name, known, 5, 0))}."
        )
    try:
        dataset = known[name]()
    except Exception as error:
        raise SettingsError(f"MOABB cannot open {name}: {plain_reason(error)}.", "Choose another dataset.") from error
    if dataset.paradigm != "imagery":
        raise SettingsError(f"{name} is a dataset of {dataset.paradigm}.", "Choose one of motor imagery.")
    return dataset


@contextmanager
def _quietly_under(folder: Path | None) -> Iterator[None]:
    """MOABB prints its progress among our results, and takes its folder only from MNE's settings."""
    before = os.environ.get("MNE_DATA")
    os.environ.update({"MNE_DATA": str(folder)} if folder else {})
    try:
        with warnings.catch_warnings(), redirect_stdout(io.StringIO()):
            warnings.simplefilter("ignore")
            yield
    finally:
        os.environ.pop("MNE_DATA", None)
        os.environ.update({"MNE_DATA": before} if before else {})
