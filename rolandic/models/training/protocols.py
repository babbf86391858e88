"""Chooses which trials each fold holds out, for the protocols of `evaluate` and for the validation of `train`.

A group is the list of the indices, in the result of `splits.list_trials`, of the trials that one fold holds out.
"""

from collections.abc import Callable, Hashable, Sequence

import numpy as np
from sklearn.model_selection import RepeatedStratifiedKFold, train_test_split

from rolandic.errors import SettingsError
from rolandic.models.data.plan import MIN_TRIALS_PER_CLASS
from rolandic.models.training.splits import TrialRef, subject_of
from rolandic.utils.text import listing

PROTOCOLS = ("auto", "run", "kfold", "holdout", "session", "subject", "online", "ask")
#: These protocols train a whole model in each fold, and play recordings through the decoder.
LIVE_PROTOCOLS = ("online", "ask")

_ALIASES = {
    "loro": "run",
    "leave-one-run-out": "run",
    "loso": "subject",
    "leave-one-subject-out": "subject",
    "k-fold": "kfold",
    "hold-out": "holdout",
    "session-to-session": "session",
}
_FOLDS = 5
# With this many trials, fewer folds save time at little cost: 200 trials train about as well as 240.
_MANY_TRIALS = 300
_FOLDS_FOR_MANY = 3
_HOLD_OUT_SHARE = 1 / 4
_FEWEST_FOR_HOLD_OUT = 5
# Where it cannot leave out runs, a live protocol tests on this last share of the trials.
_LATER_SHARE = 1 / 3
# `train` leaves out whole runs if there are this many, and deals runs or subjects into no more than this many folds.
_FEWEST_RUNS = 3
_MOST_GROUPS = 6


def parse_protocol(name: str) -> str:
    """Return the protocol's name in `PROTOCOLS`, given that name or an alias."""
    protocol = _ALIASES.get(name, name)
    if protocol not in PROTOCOLS:
        raise SettingsError(f"There is no protocol {name!r}.", f"Choose one of {listing(PROTOCOLS)}.")
    return protocol


def held_out_groups(
    protocol: str, trials: list[TrialRef], subject: str, seed: int, folds: int
) -> tuple[str, list[list[int]]]:
    """Return the protocol that `evaluate` uses, with ``auto`` resolved, and the group of each of its folds.

    ``subject`` is the one to hold out under the protocol of that name, and ``folds`` is for ``kfold``.
    """
    runs = _groups_of(trials, _run_of)
    can_leave_out_runs = len(runs) > 1 and _leaves_every_class(trials, runs)
    if protocol == "auto":
        protocol = "run" if can_leave_out_runs else "kfold"
    if protocol == "run" and not can_leave_out_runs:
        raise SettingsError("Leaving one run out needs two runs or more with every class.", "Use --protocol kfold.")
    if protocol == "kfold":
        return protocol, stratified_groups(trials, seed, folds)
    if protocol == "holdout":
        return protocol, [hold_out_group(trials, seed)]
    if protocol == "session":
        return protocol, [_later_sessions(trials)]
    if protocol == "subject":
        return protocol, [[index for index, trial in enumerate(trials) if _subject_of(trial) == subject]]
    # What remains is "run" and the live protocols.
    if can_leave_out_runs:
        return protocol, runs
    first_tested = round(len(trials) * (1 - _LATER_SHARE))
    return protocol, [list(range(first_tested, len(trials)))]


def validation_groups(trials: list[TrialRef], is_population: bool, seed: int) -> tuple[str, list[list[int]]]:
    """Return a description of the split that `train` uses, and the group of each of its folds.

    It is the split most like real use that the trials allow: new people for a population model, otherwise a new
    run, and failing both, stratified folds.
    """
    units = [("run", _run_of, _FEWEST_RUNS)]
    if is_population:
        units.insert(0, ("subject", _subject_of, 2))
    for name, key, fewest in units:
        groups = _groups_of(trials, key, _MOST_GROUPS)
        if len(groups) >= fewest and _leaves_every_class(trials, groups):
            if len(groups) == len(_groups_of(trials, key)):
                return f"leave one {name} out", groups
            return f"{len(groups)} folds of whole {name}s", groups
    folds = _FOLDS if len(trials) < _MANY_TRIALS else _FOLDS_FOR_MANY
    groups = stratified_groups(trials, seed, folds)
    return f"stratified {len(groups)}-fold", groups


def stratified_groups(trials: Sequence[TrialRef], seed: int, folds: int = _FOLDS, repeats: int = 1) -> list[list[int]]:
    """Return the groups of shuffled, stratified folds. There are no more folds than the rarest class has trials."""
    truths = [trial.truth for trial in trials]
    folds = min(folds, _count_of_rarest(truths, needed=2))
    splitter = RepeatedStratifiedKFold(n_splits=folds, n_repeats=repeats, random_state=seed)
    return [held.tolist() for _, held in splitter.split(truths, truths)]


def hold_out_group(trials: Sequence[TrialRef], seed: int) -> list[int]:
    """Return a random, stratified quarter of the trials."""
    truths = [trial.truth for trial in trials]
    _count_of_rarest(truths, needed=_FEWEST_FOR_HOLD_OUT)
    _, held = train_test_split(range(len(trials)), test_size=_HOLD_OUT_SHARE, stratify=truths, random_state=seed)
    return list(held)


def _later_sessions(trials: list[TrialRef]) -> list[int]:
    """Return the trials of all sessions but the first, or those of the last run if the files name only one session."""
    # In BCI Competition IV 2a, the training session "T" comes before the evaluation session "E".
    sessions = sorted({trial.recording.session for trial in trials}, key=lambda name: (name != "T", name))
    if len(sessions) > 1:
        return [index for index, trial in enumerate(trials) if trial.recording.session != sessions[0]]
    runs = _groups_of(trials, _run_of)
    if len(runs) < 2:
        raise SettingsError("Session to session needs two sessions.", "Give the later session's file last.")
    return runs[-1]


def _groups_of(trials: Sequence[TrialRef], key: Callable[[TrialRef], Hashable], most: int = 0) -> list[list[int]]:
    """Return a group for each run or subject, as ``key`` tells them. More than ``most`` are dealt into that many."""
    distinct_keys = dict.fromkeys(map(key, trials))
    numbers = {each: number for number, each in enumerate(distinct_keys)}
    count = min(len(numbers), most) if most else len(numbers)
    groups: list[list[int]] = [[] for _ in range(count)]
    for index, trial in enumerate(trials):
        groups[numbers[key(trial)] % count].append(index)
    return groups


def _run_of(trial: TrialRef) -> Hashable:
    return trial.recording, trial.cue.run


def _subject_of(trial: TrialRef) -> Hashable:
    return subject_of(trial.recording)


def _leaves_every_class(trials: Sequence[TrialRef], groups: list[list[int]]) -> bool:
    """Return whether training keeps enough trials of each class, whichever group is held out."""
    classes, targets = np.unique([trial.truth for trial in trials], return_inverse=True)
    totals = np.bincount(targets)
    for held in groups:
        remaining = totals - np.bincount(targets[held], minlength=len(classes))
        if remaining.min() < MIN_TRIALS_PER_CLASS:
            return False
    return True


def _count_of_rarest(truths: list[str], needed: int) -> int:
    """Return how many trials the rarest class has, or raise a `SettingsError` if it has fewer than ``needed``."""
    _, counts = np.unique(truths, return_counts=True)
    count = int(counts.min())
    if count < needed:
        raise SettingsError(f"This split needs {needed} trials of each class, and one has {count}.", "Add recordings.")
    return count
