"""Loads the motor-imagery datasets of MOABB, which does its own finding, downloading and parsing."""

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

#: ``--dataset moabb:NAME`` asks for one of these datasets.
PREFIX = "moabb:"

# The word in MOABB's name for a training session and for an evaluation session, as in "0train" and "1test".
_SESSION_WORDS = {"T": "train", "E": "test"}


@dataclass(frozen=True)
class MoabbSubject(Selection):
    """Subject ``number`` of the dataset ``name``, with the values of ``--sessions`` and ``--runs``.

    ``usual_sessions`` is T, E or both. Without ``--sessions``, it chooses among sessions that are named for training
    and testing. ``folder`` replaces MOABB's own folder of downloads. ``accepts_licence`` is ``--accept-licence``.
    """

    name: str
    number: int
    sessions: str | None
    runs: str | None
    usual_sessions: str
    folder: Path | None
    accepts_licence: bool = False

    def load(self) -> list[Recording]:
        """Return the chosen runs that have trials."""
        with _quietly_under(self.folder):
            dataset = _open(self.name)
            try:
                self._settle_licence(dataset)
                sessions = dataset.get_data([self.number])[self.number]
            except SettingsError:
                raise
            except Exception as error:  # MOABB has dozens of loaders, and each raises its own errors.
                raise RecordingError(
                    f"MOABB cannot give subject {self.number} of {self.name}: {plain_reason(error)}.",
                    "Check the network, or point --data at the folder of MOABB's downloads.",
                ) from error
        classes = {marker: by_convention(marker) for marker in map(normalise_marker, dataset.event_id)}
        simulated = self.name.startswith("Fake")
        recordings = []
        for session in self._choose_sessions(list(sessions)):
            for run in choose_labels(sessions[session], self.runs, "--runs"):
                name = f"{self.subject}/{session}/{run}"
                recording = read_object(sessions[session][run], self.options, name, classes)
                recording = replace(recording, subject=self.subject, session=session, simulated=simulated)
                recordings.append(_with_true_durations(recording))
        return with_trials(recordings)

    def _settle_licence(self, dataset: Any) -> None:
        """Pass on that the user accepts a dataset's licence, or raise a `SettingsError` if a download needs that."""
        if not hasattr(dataset, "accept"):
            return
        dataset.accept = self.accepts_licence
        if self.accepts_licence:
            return
        try:
            # Unlike `get_data`, which first tries a mirror, this fetches nothing without the licence.
            dataset.data_path(self.number)
        except AttributeError as error:
            raise SettingsError(
                f"{self.name} may be downloaded only by those who accept its licence.",
                f"Read the terms on MOABB's page for {self.name}. If you accept them, add --accept-licence.",
            ) from error

    def _choose_sessions(self, names: list[str]) -> list[str]:
        """Return the sessions that ``--sessions`` names, else those of the one usual kind if any, else all."""
        if not self.sessions and len(self.usual_sessions) == 1:
            usual = [name for name in names if _SESSION_WORDS[self.usual_sessions] in name.lower()]
            if usual:
                return usual
        return choose_labels(names, self.sessions, "--sessions")


def _with_true_durations(recording: Recording) -> Recording:
    """Let each trial last until the rest that follows it, and each rest until the next trial.

    MOABB's durations are the windows of its own analysis, and not those of the experiment. A cue is left as it is
    if that would double its duration, since a pause then lies between the two.
    """
    cues = list(recording.cues)
    for index, (cue, following) in enumerate(pairwise(recording.cues)):
        is_rest = recording.announce(cue) == REST
        rest_follows = recording.announce(following) == REST
        length_s = following.onset_s - cue.onset_s
        if is_rest != rest_follows and length_s < 2 * cue.duration_s:
            cues[index] = replace(cue, duration_s=length_s)
    return replace(recording, cues=tuple(cues))


def subject_numbers(name: str, asked: str | None, folder: Path | None) -> list[int]:
    """Return the subjects of a dataset that ``--subjects`` asks for. The option is required."""
    with _quietly_under(folder):
        numbers = _open(name).subject_list
    if asked in (None, "local"):
        raise SettingsError(f"{PREFIX}{name} needs subjects.", f"Give --subjects all, or some of {listing(numbers)}.")
    labels = [str(number) for number in numbers]
    return [int(label) for label in choose_labels(labels, asked, "--subjects")]


def _open(name: str) -> Any:
    """Return MOABB's object for a dataset of motor imagery, or raise a `SettingsError`."""
    known = {each.__name__: each for each in import_extra("moabb.datasets.utils", "moabb").dataset_list}
    if name not in known:
        from difflib import get_close_matches

        nearest = get_close_matches(name, known, n=5, cutoff=0)
        raise SettingsError(f"MOABB has no dataset {name!r}.", f"The nearest names are {listing(nearest)}.")
    try:
        dataset = known[name]()
    except Exception as error:
        raise SettingsError(f"MOABB cannot open {name}: {plain_reason(error)}.", "Choose another dataset.") from error
    if dataset.paradigm != "imagery":
        raise SettingsError(f"{name} is a dataset of {dataset.paradigm}.", "Choose one of motor imagery.")
    return dataset


@contextmanager
def _quietly_under(folder: Path | None) -> Iterator[None]:
    """Silence MOABB, and have it keep its downloads in this folder.

    It would print its progress to stdout among our results, and it takes its folder only from MNE's settings.
    """
    before = os.environ.get("MNE_DATA")
    if folder:
        os.environ["MNE_DATA"] = str(folder)
    try:
        with warnings.catch_warnings(), redirect_stdout(io.StringIO()):
            warnings.simplefilter("ignore")
            yield
    finally:
        os.environ.pop("MNE_DATA", None)
        if before:
            os.environ["MNE_DATA"] = before
