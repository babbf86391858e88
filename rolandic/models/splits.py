"""Splits recordings into training and test by whole trials.

A held-out trial is blanked in the signal that training sees, so no filter, running mean or
threshold can learn anything from it.
"""

from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from math import inf

import numpy as np

from rolandic.errors import RecordingError, SettingsError
from rolandic.recordings.recording import Cue, Recording

FOLDS = 5
HOLD_OUT_SHARE = 0.25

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


def require_distinct(recordings: Sequence[Recording]) -> None:
    """A copy would be trained on while its twin is tested."""
    if not recordings:
        raise RecordingError("There are no recordings.", "Give at least one.")
    seen: dict[object, str] = {}
    for recording in recordings:
        if (identity := recording.sha256 or recording) in seen:
            raise RecordingError(f"{recording.name} is the same recording as {seen[identity]}.", "Give each once.")
        seen[identity] = recording.name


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


def run_of(trial: TrialRef) -> Hashable:
    return trial.recording, trial.cue.run


def subject_of(trial: TrialRef) -> Hashable:
    return trial.recording.subject or trial.recording


def groups_of(trials: Sequence[TrialRef], key: Callable[[TrialRef], Hashable], most: int = 0) -> list[list[int]]:
    """The trials' indices by run or subject, dealt into ``most`` groups where there are more."""
    numbers = {group: number for number, group in enumerate(dict.fromkeys(map(key, trials)))}
    groups: list[list[int]] = [[] for _ in range(min(len(numbers), most or len(numbers)))]
    for index, trial in enumerate(trials):
        groups[numbers[key(trial)] % len(groups)].append(index)
    return groups


def leaves_every_class(trials: Sequence[TrialRef], groups: list[list[int]], fewest: int) -> bool:
    """Whether training keeps enough trials of each class, whichever group is held out."""
    classes, targets = np.unique([trial.truth for trial in trials], return_inverse=True)
    totals = np.bincount(targets)
    return all((totals - np.bincount(targets[held], minlength=len(classes))).min() >= fewest for held in groups)


def stratified_groups(trials: Sequence[TrialRef], seed: int, folds: int = FOLDS, repeats: int = 1) -> list[list[int]]:
    from sklearn.model_selection import RepeatedStratifiedKFold  # a split by runs need not wait for this

    truths = [trial.truth for trial in trials]
    folds = min(folds, _rarest(truths, 2))
    splitter = RepeatedStratifiedKFold(n_splits=folds, n_repeats=repeats, random_state=seed)
    return [held.tolist() for _, held in splitter.split(truths, truths)]


def hold_out_group(trials: Sequence[TrialRef], seed: int) -> list[int]:
    from sklearn.model_selection import train_test_split

    truths = [trial.truth for trial in trials]
    _rarest(truths, 5)
    held: list[int] = train_test_split(
        range(len(trials)), test_size=HOLD_OUT_SHARE, stratify=truths, random_state=seed
    )[1]
    return held


def folds_of(trials: Sequence[TrialRef], groups: Iterable[list[int]]) -> Iterator[Fold]:
    return (holding_out(trials, held) for held in groups)


def _rarest(truths: list[str], needed: int) -> int:
    count = int(np.unique(truths, return_counts=True)[1].min())
    if count < needed:
        raise SettingsError(f"This split needs {needed} trials of each class, and one has {count}.", "Add recordings.")
    return count
