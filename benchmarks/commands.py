"""Control on real recordings: commands hit, wrong and false, how soon, and what idling and dead electrodes do."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import joblib
import numpy as np

from benchmarks.common import SUBJECTS, mean_and_interval, report
from benchmarks.imagery import IMAGINED, MOVED, imagery, person, physionet
from rolandic import Command, Model, Recording, train
from rolandic.models.data.spans import intentions
from rolandic.models.evaluation.online import OnlineTally
from rolandic.models.training.commands.counting import CommandCount
from rolandic.models.training.splits import list_trials
from rolandic.recordings.playback import play

IDLE_SUBJECTS = (1, 15)
IDLE_MINUTES = 8
DEAD_PAIRS = [("C3", "C4"), ("C3", "CP3"), ("C4", "CP4"), ("FC3", "FC4"), ("C1", "C6"), ("FC5", "CPz")]


def pooled(counts: Iterable[CommandCount]) -> CommandCount:
    return sum(counts, CommandCount())


def describe(count: CommandCount) -> str:
    return (
        f"{count.hits / count.trials:.1%} hits, {count.wrong / count.trials:.1%} wrong, "
        f"{count.false_per_minute:.2f} false a minute, {count.seconds_to_command or 0:.2f} s"
    )


def played(model: Model, runs: Sequence[Recording]) -> tuple[CommandCount, list[bool]]:
    """Play the runs, and return the count of their commands and whether each trial was right."""
    tally = OnlineTally()
    end_s = model.manifest.timing.trial_end_s
    trials = [pair for run in runs for pair in tally.play(model, run, list_trials([run], end_s))]
    return tally.cued, [truth == trial.label for truth, trial in trials]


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


def without(run: Recording, dead: Sequence[str]) -> Recording:
    """Return the run with these electrodes flat."""
    return replace(run, signal=run.signal * ~np.isin(run.channels, dead))


def one_subject(subject: int, switch: bool) -> tuple[CommandCount, list[list[float]], list[list[float]]]:
    """Hold out each run in turn. Return the commands, the results of idling, and accuracies with dead electrodes."""
    baselines = physionet(subject, (1, 2)) if subject in IDLE_SUBJECTS else []
    counts = []
    idling = []
    accuracies = []
    for runs in (physionet(subject, numbers) for numbers in (MOVED, IMAGINED)):
        for run in runs:
            model = train([other for other in runs if other is not run], switch=switch)
            count, right = played(model, [run])
            counts.append(count)
            for baseline in baselines:
                idle = forwards_and_back(baseline, IDLE_MINUTES)
                idling.append([*idle_then_task(model, idle, run), count.hits / count.trials])
            damaged = [] if switch else [played(model, [without(run, pair)])[1] for pair in DEAD_PAIRS]
            accuracies.append([float(np.mean(each)) for each in (right, *damaged)])
    return pooled(counts), idling, accuracies


def report_physionet(switch: bool) -> None:
    title = "PhysioNet, switch" if switch else "PhysioNet"
    results = joblib.Parallel(-1)(joblib.delayed(one_subject)(subject, switch) for subject in SUBJECTS)
    counts, idling, accuracies = zip(*results, strict=True)
    for subject, count in zip(SUBJECTS, counts, strict=True):
        report(f"{title}, subject {subject}", describe(count))
    report(title, describe(pooled(counts)))
    first, second, after, fresh = np.concatenate([each for each in idling if each]).mean(axis=0)
    report(f"{title}, idle", f"{first:.2f} false a minute, then {second:.2f}; {after:.1%} hits after, {fresh:.1%} else")
    whole, *damaged = np.mean(accuracies, axis=1).T
    for pair, each in zip(DEAD_PAIRS, damaged, strict=False):
        report(f"accuracy with {' and '.join(pair)} dead", mean_and_interval(each - whole, "+.3f"))


def report_lab(name: str, switch: bool) -> None:
    """Report the commands of a person who has calibration, feedback and idle recordings."""
    title = f"lab {name}, switch" if switch else f"lab {name}"
    calibration, later, idle = (imagery(f"lab/{name}/{part}*") for part in ("calibration", "feedback", "idle"))
    for given in [None, *idle]:
        model = train(calibration, switch=switch, idle=given)
        tally = OnlineTally()
        for each in idle:
            if each is not given:
                tally.play_idle(model, each)
        idling = f"; {tally.idle.false_per_minute:.2f} false a minute idle" if idle else ""
        report(f"{title}, --idle {given.name}" if given else title, describe(played(model, later)[0]) + idling)


def leave_each_out(name: str) -> CommandCount:
    """Count a person's commands, with each run held out in turn."""
    runs = person(name)
    return pooled(played(train([other for other in runs if other is not run]), [run])[0] for run in runs)


def run() -> None:
    for switch in (False, True):
        report_physionet(switch)
        report_lab("p1", switch)
        report_lab("p2", switch)
    names = ("xdf", "daisy")
    for name, count in zip(names, joblib.Parallel(-1)(map(joblib.delayed(leave_each_out), names)), strict=True):
        report(name, describe(count))
