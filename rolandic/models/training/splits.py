"""Keeps test data out of training, for `train` and `evaluate` alike.

Between recordings, it tells who a recording's subject is, and recognises a recording in another file or in a prior.
Within a recording, it blanks each held-out trial in the signal that training sees, so that no filter, running mean or
threshold can learn anything from it.

`predict` imports this module, so what needs scikit-learn is in `protocols`.
"""

import hashlib
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import combinations
from math import inf
from pathlib import Path
from typing import NamedTuple

import numpy as np

from rolandic.decoder.manifest import TrainingFile
from rolandic.decoder.model import Model
from rolandic.eeg.channels import find_channels
from rolandic.errors import ModelError, RecordingError
from rolandic.models.data.spans import Span
from rolandic.recordings.reading import folder_of_person, identify
from rolandic.recordings.recording import Cue, Recording
from rolandic.utils.arrays import Mask

_FINGERPRINT_SAMPLES = 4096
# A channel needs this many rising and this many falling steps for a fingerprint,
# because a flat channel or a ramp is the same in every recording.
_FEWEST_STEPS = 200
_ENOUGH_SHARED_CHANNELS = 3
# A trial's span stops this far short of its full length, so that it leaves out a cue that follows at once.
_MARGIN_S = 1e-3


@dataclass(frozen=True, eq=False)
class TrialRef:
    """A trial of a recording, with the span of signal that is held out with it: from its cue to the next trial."""

    recording: Recording
    cue: Cue
    span_s: Span

    @property
    def truth(self) -> str:
        """The name of the trial's class."""
        return self.recording.classes[self.cue.marker]


@dataclass(frozen=True, eq=False)
class Fold:
    """The recordings to train on, with the held-out trials blanked, and those trials in their original recordings."""

    train: list[Recording]
    test: dict[Recording, list[TrialRef]]


def as_recordings(given: Recording | Iterable[Recording]) -> list[Recording]:
    """Return the one or many recordings that a caller of the library gave as a list, and refuse anything else."""
    items = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    if not items:
        raise RecordingError("There are no recordings.", "Give at least one.")
    recordings = []
    for item in items:
        if not isinstance(item, Recording):
            raise RecordingError(f"A {type(item).__name__} is not a Recording.", "Open each file with read_recording.")
        recordings.append(item)
    return recordings


def subject_of_file(path: Path) -> str:
    """Return the subject in a file's name, or else the path of its folder, which then stands for one person."""
    return identify(path)[0] or str(folder_of_person(path).resolve())


def subject_of(recording: Recording) -> str:
    """Return a recording's subject. Those that name none and come from no file all get "", and count as one person."""
    if recording.subject:
        return recording.subject
    return subject_of_file(recording.path) if recording.path else ""


def fingerprints(recording: Recording, channels: Sequence[str] = ()) -> list[str]:
    """Return a digest for each of these channels, by default for all, that identifies its signal.

    It covers at which of the first samples the signal rises, which no change of name, unit or lossless format alters.
    """
    columns = find_channels(channels or recording.channels, recording.channels, recording.name)
    with np.errstate(invalid="ignore"):
        steps = np.diff(recording.signal[:_FINGERPRINT_SAMPLES, columns], axis=0).T
    digests = []
    for rises, falls in zip(steps > 0, steps < 0, strict=True):
        if min(rises.sum(), falls.sum()) >= _FEWEST_STEPS and not _repeats_itself(rises):
            digests.append(hashlib.sha256(np.packbits(rises).tobytes()).hexdigest()[:12])
    return digests


def _repeats_itself(pattern: Mask) -> bool:
    """Return whether the first half of a pattern comes again in it, as it does for steady hum or a test signal."""
    whole = pattern.tobytes()
    return whole.find(whole[: len(whole) // 2], 1) > 0


class _Identity(NamedTuple):
    """What tells a recording from others: the digest of its file, if it has one, and those of its channels."""

    sha256: str
    channels: frozenset[str]

    @classmethod
    def of(cls, recording: Recording) -> "_Identity":
        return cls(recording.sha256, frozenset(fingerprints(recording)))

    def is_same_as(self, other: "_Identity") -> bool:
        """Return whether both are one file, or have several channels in common, or most of those that either has.

        One channel among many is not enough, since the same interference may drown it in two recordings.
        """
        if self.sha256 and self.sha256 == other.sha256:
            return True
        shared = len(self.channels & other.channels)
        return shared >= _ENOUGH_SHARED_CHANNELS or 2 * shared > min(len(self.channels), len(other.channels))


def require_distinct(recordings: Sequence[Recording]) -> None:
    """Raise a `RecordingError` if a recording is given twice: one copy would be trained on, and the other tested."""
    identities = map(_Identity.of, recordings)
    for (earlier, first), (later, second) in combinations(zip(recordings, identities, strict=True), 2):
        if later is earlier or first.is_same_as(second):
            # Files of one name are told apart by their paths.
            has_same_name = later.name == earlier.name
            names = [each.path if has_same_name and each.path else each.name for each in (later, earlier)]
            raise RecordingError(f"{names[0]} is the same recording as {names[1]}.", "Give each once.")


def was_trained_on(model: Model, recording: Recording) -> bool:
    """Return whether the recording is among those that the model, or its prior, was made from."""
    return is_among(model.manifest.known_files, recording)


def is_among(files: Iterable[TrainingFile], recording: Recording) -> bool:
    """Return whether the recording is one of these files of a manifest, or a copy of one."""
    own = _Identity.of(recording)
    return any(own.is_same_as(_Identity(file.sha256, frozenset(file.fingerprints.split()))) for file in files)


def knows_person(model: Model, recording: Recording) -> bool:
    """Return whether the model was made from this recording, or from another whose name tells the same subject."""
    subjects = {identify(Path(file.name))[0] for file in model.manifest.known_files} - {""}
    return subject_of(recording) in subjects or was_trained_on(model, recording)


def require_new_to_prior(prior: Model | None, tested: Iterable[Recording], as_new_people: bool) -> None:
    """Raise a `ModelError` if the prior knows a tested recording, or, with ``as_new_people``, even its subject.

    A prior carries what it was trained on into every fold, so holding trials out would not keep them unseen.
    """
    if prior is None:
        return
    for recording in tested:
        if was_trained_on(prior, recording):
            raise ModelError(
                f"The prior was trained on {recording.name}, so any score on that recording would be inflated.",
                "Use a prior made without it, or leave it out.",
            )
        if as_new_people and knows_person(prior, recording):
            raise ModelError(
                f"The prior was trained on {subject_of(recording)}, who therefore cannot be scored as a new person.",
                "Use a prior made without this subject.",
            )


def list_trials(recordings: Sequence[Recording], trial_end_s: float) -> list[TrialRef]:
    """Return the trials of all recordings, in order.

    Their spans cover each recording from start to end. A span includes its trial's scored part, which ends
    ``trial_end_s`` after the cue, even where that overlaps the next trial.
    """
    refs = []
    for recording in recordings:
        cues = recording.trials()
        boundaries_s = [0.0, *(cue.onset_s for cue in cues[1:]), inf]
        for number, cue in enumerate(cues):
            length_s = min(trial_end_s, cue.duration_s) if recording.is_cut else trial_end_s
            end_s = max(boundaries_s[number + 1], cue.onset_s + length_s - _MARGIN_S)
            refs.append(TrialRef(recording, cue, (boundaries_s[number], end_s)))
    return refs


def holding_out(trials: Sequence[TrialRef], held: Iterable[int]) -> Fold:
    """Return the fold that tests the trials with these indices, and trains on all others."""
    test: dict[Recording, list[TrialRef]] = {}
    for index in sorted(held):
        trial = trials[index]
        test.setdefault(trial.recording, []).append(trial)
    train = []
    for recording in dict.fromkeys(trial.recording for trial in trials):
        if recording not in test:
            train.append(recording)
        elif len(test[recording]) < len(recording.trials()):
            train.append(recording.without(trial.span_s for trial in test[recording]))
    return Fold(train, test)
