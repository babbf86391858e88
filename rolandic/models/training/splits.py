"""Who is a subject, and what may not be trained on: for `train` and `evaluate` alike.

A held-out trial is blanked in the signal that training sees, so no filter, running mean or
threshold can learn anything from it.
"""

import hashlib
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from math import inf
from pathlib import Path

import numpy as np

from rolandic.decoder.model import Model
from rolandic.eeg.channels import find_channels
from rolandic.errors import ModelError, RecordingError
from rolandic.recordings.reading import folder_of_person, identify
from rolandic.recordings.recording import Cue, Recording

_FINGERPRINT_SAMPLES = 4096
_FEWEST_TURNS = 200  # a flat channel or a ramp is no one's fingerprint

Span = tuple[float, float]


@dataclass(frozen=True, eq=False)
class TrialRef:
    """A trial, with the stretch of signal that goes with it: up to the next trial."""

    recording: Recording
    cue: Cue
    span_s: Span

    @property
    def truth(self) -> str:
        return self.recording.classes[self.cue.marker]


@dataclass(frozen=True, eq=False)
class Fold:
    train: list[Recording]
    test: dict[Recording, list[TrialRef]]


def subject_of_file(path: Path) -> str:
    """The subject that a file's name tells, or else its folder, which stands for one person."""
    return identify(path)[0] or str(folder_of_person(path).resolve())


def subject_of(recording: Recording) -> str:
    """Recordings that tell no subject and come from no file are taken for one person's."""
    return recording.subject or (subject_of_file(recording.path) if recording.path else "")


def fingerprints(recording: Recording, channels: Sequence[str] = ()) -> list[str]:
    """A digest of when each channel rises and falls at first. Neither its name, unit nor file format changes that."""
    with np.errstate(invalid="ignore"):
        columns = find_channels(channels or recording.channels, recording.channels, recording.name)
        steps = np.diff(recording.signal[:_FINGERPRINT_SAMPLES, columns], axis=0).T
    return [
        hashlib.sha256(np.packbits(rises).tobytes()).hexdigest()[:12]
        for rises, falls in zip(steps > 0, steps < 0, strict=True)
        if min(rises.sum(), falls.sum()) >= _FEWEST_TURNS
    ]


def _identities(recording: Recording) -> set[str]:
    return {recording.sha256, *fingerprints(recording)} - {""}


def as_recordings(given: Recording | Iterable[Recording]) -> list[Recording]:
    """One recording or many, as a caller of the library may give them."""
    recordings = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    if not recordings:
        raise RecordingError("There are no recordings.", "Give at least one.")
    checked = [each for each in recordings if isinstance(each, Recording)]
    if len(checked) < len(recordings):
        other = next(each for each in recordings if not isinstance(each, Recording))
        raise RecordingError(f"A {type(other).__name__} is not a Recording.", "Open each file with read_recording.")
    return checked


def require_distinct(recordings: Sequence[Recording]) -> None:
    """A copy would be trained on while its twin is tested."""
    seen: dict[object, Recording] = {}
    for recording in recordings:
        identities = {recording, *_identities(recording)}
        if twins := identities & seen.keys():
            both = recording, seen[twins.pop()]
            names = [each.path if both[0].name == both[1].name and each.path else each.name for each in both]
            raise RecordingError(f"{names[0]} is the same recording as {names[1]}.", "Give each once.")
        seen |= dict.fromkeys(identities, recording)


def was_trained_on(model: Model, recording: Recording) -> bool:
    known = {mark for file in model.manifest.training_data for mark in (file.sha256, *file.fingerprints.split())}
    return not known.isdisjoint(_identities(recording))


def require_new_to_prior(prior: Model | None, tested: Iterable[Recording], as_new_people: bool) -> None:
    """A prior carries what it was trained on into every fold."""
    if prior is None:
        return
    subjects = {identify(Path(file.name))[0] for file in prior.manifest.training_data} - {""}
    for recording in tested:
        if was_trained_on(prior, recording):
            raise ModelError(
                f"The prior was trained on {recording.name}, so any score on that recording would be inflated.",
                "Use a prior made without it, or leave it out.",
            )
        if as_new_people and subject_of(recording) in subjects:
            raise ModelError(
                f"The prior was trained on {subject_of(recording)}, who therefore cannot be scored as a new person.",
                "Use a prior made without this subject.",
            )


def list_trials(recordings: Sequence[Recording], trial_end_s: float) -> list[TrialRef]:
    refs = []
    for recording in recordings:
        cues = recording.trials()
        starts = [0.0, *(cue.onset_s for cue in cues[1:])]
        for cue, start, end in zip(cues, starts, [*starts[1:], inf], strict=False):
            length_s = min(trial_end_s, cue.duration_s) if recording.is_cut else trial_end_s
            refs.append(TrialRef(recording, cue, (start, max(end, cue.onset_s + length_s - 1e-3))))
    return refs


def holding_out(trials: Sequence[TrialRef], held: Iterable[int]) -> Fold:
    test: dict[Recording, list[TrialRef]] = {}
    for index in sorted(held):
        test.setdefault(trials[index].recording, []).append(trials[index])
    train = []
    for recording in dict.fromkeys(trial.recording for trial in trials):
        if recording not in test:
            train.append(recording)
        elif len(test[recording]) < len(recording.trials()):
            train.append(recording.without(trial.span_s for trial in test[recording]))
    return Fold(train, test)
