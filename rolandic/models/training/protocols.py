"""Which trials each protocol holds out."""

from rolandic.errors import SettingsError
from rolandic.models.training.splits import (
    TrialRef,
    groups_of,
    hold_out_group,
    leaves_every_class,
    run_of,
    stratified_groups,
    subject_of,
)
from rolandic.utils.text import listing

PROTOCOLS = ("auto", "run", "kfold", "holdout", "session", "subject", "online")

_ALIASES = {"loro": "run", "loso": "subject", "k-fold": "kfold", "hold-out": "holdout", "session-to-session": "session"}
_ALIASES |= {"leave-one-run-out": "run", "leave-one-subject-out": "subject"}
_LATER_SHARE = 1 / 3


def parse_protocol(name: str) -> str:
    if (protocol := _ALIASES.get(name, name)) not in PROTOCOLS:
        raise SettingsError(f"There is no protocol {name!r}.", f"Choose one of {listing(PROTOCOLS)}.")
    return protocol


def held_out_groups(
    protocol: str, trials: list[TrialRef], subject: str, seed: int, folds: int
) -> tuple[str, list[list[int]]]:
    """The protocol in effect, and for each of its folds the indices of the test trials."""
    runs = groups_of(trials, run_of)
    has_runs = len(runs) > 1 and leaves_every_class(trials, runs)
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
        return protocol, [[index for index, trial in enumerate(trials) if subject_of(trial.recording) == subject]]
    return protocol, runs if has_runs else [list(range(round(len(trials) * (1 - _LATER_SHARE)), len(trials)))]


def _later_sessions(trials: list[TrialRef]) -> list[int]:
    """All but the first session. Where the files' names tell none, the last run."""
    sessions = sorted({trial.recording.session for trial in trials}, key=lambda name: (name != "T", name))
    if len(sessions) > 1:
        return [index for index, trial in enumerate(trials) if trial.recording.session != sessions[0]]
    runs = groups_of(trials, run_of)
    if len(runs) < 2:
        raise SettingsError("Session to session needs two sessions.", "Give the later session's file last.")
    return runs[-1]
