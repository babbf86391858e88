"""Which trials each protocol holds out."""

from collections.abc import Callable, Hashable, Sequence

import numpy as np
from sklearn.model_selection import RepeatedStratifiedKFold, train_test_split

from rolandic.errors import SettingsError
from rolandic.models.data.plan import MIN_TRIALS_PER_CLASS
from rolandic.models.training.splits import TrialRef, subject_of
from rolandic.utils.text import listing

PROTOCOLS = ("auto", "run", "kfold", "holdout", "session", "subject", "online")

_ALIASES = {"loro": "run", "loso": "subject", "k-fold": "kfold", "hold-out": "holdout", "session-to-session": "session"}
_ALIASES |= {"leave-one-run-out": "run", "leave-one-subject-out": "subject"}
_FOLDS = 5
_MANY_TRIALS, _FOLDS_FOR_MANY = 300, 3  # 200 trials train about as well as 240
_HOLD_OUT_SHARE = 1 / 4
_LATER_SHARE = 1 / 3
_FEWEST_RUNS = 3
_MOST_GROUPS = 6


def parse_protocol(name: str) -> str:
    if (protocol := _ALIASES.get(name, name)) not in PROTOCOLS:
        raise SettingsError(f"There is no protocol {name!r}.", f"Choose one of {listing(PROTOCOLS)}.")
    return protocol


def held_out_groups(
    protocol: str, trials: list[TrialRef], subject: str, seed: int, folds: int
) -> tuple[str, list[list[int]]]:
    """The protocol in effect, and for each of its folds the indices of the test trials."""
    runs = _groups_of(trials, _run_of)
    has_runs = len(runs) > 1 and _leaves_every_class(trials, runs)
    if protocol == "auto":
        protocol = "run" if has_runs else "kfold"
    if protocol == "run" and not has_runs:
        raise SettingsError("Leaving one run out needs two runs or more with every class.", "Use --protocol kfold.")
    if protocol == "kfold":
        return protocol, stratified_groups(trials, seed, folds)
    if protocol == "holdout":
        return protocol, [hold_out_group(trials, seed)]
    if protocol == "session":
        return protocol, [_later_sessions(trials)]
    if protocol == "subject":
        return protocol, [[index for index, trial in enumerate(trials) if _subject_of(trial) == subject]]
    return protocol, runs if has_runs else [list(range(round(len(trials) * (1 - _LATER_SHARE)), len(trials)))]


def validation_groups(trials: list[TrialRef], is_population: bool, seed: int) -> tuple[str, list[list[int]]]:
    """The split of `train`, which best mimics use: new people for a population, a new run where there are several."""
    choices = [("subject", _subject_of, 2)] * is_population + [("run", _run_of, _FEWEST_RUNS)]
    for name, key, fewest in choices:
        groups = _groups_of(trials, key, _MOST_GROUPS)
        if len(groups) >= fewest and _leaves_every_class(trials, groups):
            is_each = len(groups) == len(_groups_of(trials, key))
            return f"leave one {name} out" if is_each else f"{len(groups)} folds of whole {name}s", groups
    groups = stratified_groups(trials, seed, _FOLDS if len(trials) < _MANY_TRIALS else _FOLDS_FOR_MANY)
    return f"stratified {len(groups)}-fold", groups


def _groups_of(trials: Sequence[TrialRef], key: Callable[[TrialRef], Hashable], most: int = 0) -> list[list[int]]:
    """The trials' indices by run or subject, dealt into ``most`` groups where there are more."""
    numbers = {group: number for number, group in enumerate(dict.fromkeys(map(key, trials)))}
    groups: list[list[int]] = [[] for _ in range(min(len(numbers), most or len(numbers)))]
    for index, trial in enumerate(trials):
        groups[numbers[key(trial)] % len(groups)].append(index)
    return groups


def _leaves_every_class(trials: Sequence[TrialRef], groups: list[list[int]]) -> bool:
    """Whether training keeps enough trials of each class, whichever group is held out."""
    classes, targets = np.unique([trial.truth for trial in trials], return_inverse=True)
    totals = np.bincount(targets)
    return all(
        (totals - np.bincount(targets[held], minlength=len(classes))).min() >= MIN_TRIALS_PER_CLASS for held in groups
    )


def stratified_groups(trials: Sequence[TrialRef], seed: int, folds: int = _FOLDS, repeats: int = 1) -> list[list[int]]:
    truths = [trial.truth for trial in trials]
    folds = min(folds, _rarest(truths, 2))
    splitter = RepeatedStratifiedKFold(n_splits=folds, n_repeats=repeats, random_state=seed)
    return [held.tolist() for _, held in splitter.split(truths, truths)]


def hold_out_group(trials: Sequence[TrialRef], seed: int) -> list[int]:
    truths = [trial.truth for trial in trials]
    _rarest(truths, 5)
    held: list[int] = train_test_split(
        range(len(trials)), test_size=_HOLD_OUT_SHARE, stratify=truths, random_state=seed
    )[1]
    return held


def _run_of(trial: TrialRef) -> Hashable:
    return trial.recording, trial.cue.run


def _subject_of(trial: TrialRef) -> Hashable:
    return subject_of(trial.recording)


def _later_sessions(trials: list[TrialRef]) -> list[int]:
    """All but the first session. Where the files' names tell none, the last run."""
    sessions = sorted({trial.recording.session for trial in trials}, key=lambda name: (name != "T", name))
    if len(sessions) > 1:
        return [index for index, trial in enumerate(trials) if trial.recording.session != sessions[0]]
    runs = _groups_of(trials, _run_of)
    if len(runs) < 2:
        raise SettingsError("Session to session needs two sessions.", "Give the later session's file last.")
    return runs[-1]


def _rarest(truths: list[str], needed: int) -> int:
    count = int(np.unique(truths, return_counts=True)[1].min())
    if count < needed:
        raise SettingsError(f"This split needs {needed} trials of each class, and one has {count}.", "Add recordings.")
    return count
