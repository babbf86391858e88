"""Control on real recordings: commands hit, wrong and false, how soon, and what idling and dead electrodes do."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import Any, TypeVar

import joblib
import numpy as np

from benchmarks.common import SUBJECTS, mean_and_interval, report
from benchmarks.imagery import IMAGINED, KINDS, person, physionet
from benchmarks.priors import prior_without
from rolandic import Command, Model, Recording, train
from rolandic.models.data.spans import intentions
from rolandic.models.evaluation.online import OnlineTally
from rolandic.models.evaluation.scoring import with_shuffled_labels
from rolandic.models.training.commands.counting import CommandCount
from rolandic.models.training.splits import list_trials
from rolandic.recordings.playback import play

IDLE_SUBJECTS = (1, 15)
IDLE_MINUTES = 8
DEAD_PAIRS = [("C3", "C4"), ("C3", "CP3"), ("C4", "CP4"), ("FC3", "FC4"), ("C1", "C6"), ("FC5", "CPz")]
OTHER_PEOPLE = ("xdf", "lab p1", "lab p2", "daisy", "days d1", "days d2", "days d3")
OTHER_WRONG_SHARES = (0.05, 0.1, 0.25)

Found = TypeVar("Found")


def pooled(counts: Iterable[CommandCount]) -> CommandCount:
    return sum(counts, CommandCount())


def describe(count: CommandCount) -> str:
    return (
        f"{count.hits / count.trials:.1%} hits, {count.wrong / count.trials:.1%} wrong, "
        f"{count.false_per_minute:.2f} false a minute, {count.seconds_to_command or 0:.2f} s"
    )


def for_each(function: Callable[..., Found], people: Iterable[object], *arguments: Any, **keywords: Any) -> list[Found]:
    """Call the function for each person, on all cores."""
    return joblib.Parallel(-1)(joblib.delayed(function)(who, *arguments, **keywords) for who in people)


def played(model: Model, runs: Sequence[Recording]) -> tuple[CommandCount, list[bool]]:
    """Play the runs, and return the count of their commands and whether each trial was right."""
    tally = OnlineTally()
    end_s = model.manifest.timing.trial_end_s
    trials = [pair for run in runs for pair in tally.play(model, run, list_trials([run], end_s))]
    return tally.cued, [truth == trial.label for truth, trial in trials]


def folds(
    who: int | str, numbers: Sequence[int] = (), shuffle: bool = False, **settings: Any
) -> list[tuple[Model, Recording]]:
    """Return each run of a PhysioNet subject or of another person, with a model that was trained on their other runs.

    With ``shuffle``, the training labels are shuffled, and the held-out run keeps its own.
    """
    runs, prior = (physionet(who, numbers), prior_without(who)) if isinstance(who, int) else (person(who), None)
    random = np.random.default_rng([0, *str(who).encode(), *numbers])
    found = []
    for run in runs:
        others = [with_shuffled_labels(other, random) if shuffle else other for other in runs if other is not run]
        found.append((train(others, prior=prior, **settings), run))
    return found


def leave_each_out(who: int | str, numbers: Sequence[int] = (), **settings: Any) -> CommandCount:
    """Count a person's commands, with each run held out in turn."""
    return pooled(played(model, [run])[0] for model, run in folds(who, numbers, **settings))


def report_physionet(title: str, by_subject: bool = False, **settings: Any) -> None:
    """Report the imagined runs, the moved ones and both together."""
    counts = {kind: for_each(leave_each_out, SUBJECTS, numbers, **settings) for kind, numbers in KINDS.items()}
    counts["all runs"] = [pooled(own) for own in zip(*counts.values(), strict=True)]
    for kind, each_subject in counts.items():
        report(f"{title}, {kind}", describe(pooled(each_subject)))
        if by_subject:
            for subject, count in zip(SUBJECTS, each_subject, strict=True):
                report(f"  subject {subject}", describe(count))


def forwards_and_back(baseline: Recording, minutes: int) -> Recording:
    """Stretch a minute of idling by playing it forwards and backwards in turn, which leaves no joins."""
    minute = baseline.signal[: round(60 * baseline.rate_hz)]
    return replace(baseline, signal=np.concatenate([minute[:: (-1) ** turn] for turn in range(minutes)]), cues=())


def idle_then_task(model: Model, idle: Recording, run: Recording) -> tuple[float, float, float]:
    """Return the false commands a minute in each half of the idling, and the share of hits in the run after it."""
    cues = tuple(replace(cue, onset_s=cue.onset_s + idle.duration_s) for cue in run.cues)
    both = replace(run, signal=np.concatenate([idle.signal, run.signal]), cues=cues)
    commands = [(each.time_s, each.label) for each in play(model, both) if isinstance(each, Command)]
    first, second = np.histogram([time_s for time_s, _ in commands], 2, (0, idle.duration_s))[0]
    count = CommandCount()
    count.add(commands, intentions(both, model.manifest.timing.trial_end_s), 0.0)
    return 120 * first / idle.duration_s, 120 * second / idle.duration_s, count.hits / count.trials


def idling(subject: int, numbers: Sequence[int], switch: bool) -> list[list[float]]:
    """Return `idle_then_task` for each baseline and held-out run, and the share of hits in that run by itself."""
    baselines = [forwards_and_back(baseline, IDLE_MINUTES) for baseline in physionet(subject, (1, 2))]
    rows = []
    for model, run in folds(subject, numbers, switch=switch):
        fresh, _ = played(model, [run])
        rows += [[*idle_then_task(model, idle, run), fresh.hits / fresh.trials] for idle in baselines]
    return rows


def report_idling(title: str, switch: bool) -> None:
    for kind, numbers in KINDS.items():
        first, second, after, fresh = np.concatenate(for_each(idling, IDLE_SUBJECTS, numbers, switch)).mean(axis=0)
        found = f"{first:.2f} false a minute, then {second:.2f}; {after:.1%} hits after, {fresh:.1%} else"
        report(f"{title}, {kind}, idle", found)


def with_dead_pairs(subject: int) -> list[float]:
    """Return the change in trial accuracy when each of `DEAD_PAIRS` is flat in the held-out imagined runs."""
    accuracies = []
    for model, run in folds(subject, IMAGINED):
        damaged = [replace(run, signal=run.signal * ~np.isin(run.channels, dead)) for dead in DEAD_PAIRS]
        accuracies.append([np.mean(played(model, [each])[1]) for each in (run, *damaged)])
    whole, *with_damage = np.mean(accuracies, axis=0)
    return [each - whole for each in with_damage]


def run() -> None:
    for title, switch in (("left/right", False), ("switch", True)):
        report_physionet(f"PhysioNet, {title}", by_subject=True, switch=switch)
        report_idling(f"PhysioNet, {title}", switch)
        for name, count in zip(OTHER_PEOPLE, for_each(leave_each_out, OTHER_PEOPLE, switch=switch), strict=True):
            report(f"{name}, {title}", describe(count))
    report_physionet("PhysioNet, shuffled training labels", shuffle=True)
    for share in OTHER_WRONG_SHARES:
        counts = for_each(leave_each_out, SUBJECTS, IMAGINED, wrong_command_share=share)
        report(f"PhysioNet, imagined, --wrong-commands {share}", describe(pooled(counts)))
    for pair, changes in zip(DEAD_PAIRS, np.transpose(for_each(with_dead_pairs, SUBJECTS)), strict=True):
        report(f"accuracy with {' and '.join(pair)} dead", mean_and_interval(changes, "+.3f"))
