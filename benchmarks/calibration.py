"""`calibrate` on real people: its signal tests, what its verdict promises after 20 trials, and what follows."""

from collections import Counter
from dataclasses import replace
from math import inf
from typing import NamedTuple

import numpy as np

from benchmarks.builtin import played
from benchmarks.commands import for_each
from benchmarks.common import SUBJECTS, mean_and_interval, physionet_folder, report
from benchmarks.imagery import KINDS, MOVED, person, physionet
from benchmarks.priors import prior_without
from rolandic import Model, Recording, read_recording
from rolandic.eeg.markers import EYES_CLOSED, EYES_OPEN, FISTS, REST
from rolandic.models.recipes.table import choose_recipe
from rolandic.models.training.train import run_training
from rolandic.session.checkup.signal_tests import judge_tests
from rolandic.session.verdict import judge
from rolandic.utils.arrays import Array

TRIALS = 20
PEOPLE = ("xdf", "lab p1", "lab p2", "daisy", "days d1", "days d2", "days d3")
HEADSET = ("Fz", "C3", "Cz", "C4", "Pz", "PO7", "Oz", "PO8")


def first_trials(runs: list[Recording]) -> tuple[list[Recording], list[Recording]]:
    """Split the runs into those that hold the first trials, as a calibration would, and the later ones."""
    taken = []
    wanted = TRIALS
    for run in runs:
        trials = run.trials()
        if wanted > 0:
            taken.append(run.without([(trials[wanted].onset_s, inf)]) if len(trials) > wanted else run)
        wanted -= len(trials)
    return taken, runs[len(taken) :]


class Outcome(NamedTuple):
    """A calibration's verdict, and the net share of hits that it counted, that it told to expect, and that followed."""

    title: str
    counted: float
    told: float
    later: float
    is_in_range: bool


def outcome(runs: list[Recording], prior: Model | None) -> Outcome:
    """Calibrate on the first trials, and play the later runs."""
    first, later_runs = first_trials([replace(each, asked_classes=()) for each in runs])
    model, verdict = judge([run_training(first, choose_recipe({}, prior))], may_choose=True)
    score = verdict.score
    counted = (score.hits - score.wrong - score.false) / score.trials
    later = played(model, later_runs)[1].cued.net_share
    lowest, highest = verdict.expected_range
    return Outcome(verdict.title, counted, verdict.expected_net_share, later, lowest <= later <= highest)


def calibrations(who: int | str, kind: str) -> list[Outcome]:
    """Return the outcome of a person's calibration. A PhysioNet subject has three, each begun with another run."""
    if isinstance(who, str):
        return [outcome(person(who), None)]
    runs = physionet(who, KINDS[kind])
    return [outcome(runs[first:] + runs[:first], prior_without(who)) for first in range(len(runs))]


def report_promises(title: str, people: list[list[Outcome]]) -> None:
    """Compare the verdicts with the later runs. Each person counts equally."""
    counted, told, later, in_range = np.array([np.mean([each[1:] for each in own], axis=0) for own in people]).T
    report(title, f"counted {counted.mean():.2f}, told {told.mean():.2f}, later {later.mean():.2f}")
    report("  told less later", mean_and_interval(told - later, "+.2f"))
    report("  later runs in the range", f"{in_range.mean():.0%}")


def on_headset(subject: int, number: int) -> Recording:
    """Read one PhysioNet run, with only the electrodes of a typical 8-channel headset."""
    return read_recording(physionet_folder() / f"S{subject:03}/S{subject:03}R{number:02}.edf", channels=HEADSET)


def passes(which: int, calm: list[Array], changed: list[Array]) -> bool:
    """Return whether a signal test (0 for alpha, 1 for mu) sees a change from ``calm`` to ``changed``."""
    pieces = {EYES_OPEN: calm[:1], REST: [calm[0], calm[-1]], EYES_CLOSED: changed, FISTS: changed}
    return judge_tests(pieces, HEADSET, 160.0)[which].is_seen


def alpha_tests(subject: int) -> list[tuple[bool, bool]]:
    """Run the alpha test on pieces with the eyes closed, and as a control on pieces with the eyes open."""
    opened, closed = (np.split(on_headset(subject, number).signal[:9000], 12) for number in (1, 2))
    return [(passes(0, [opened[at]], [closed[at]]), passes(0, [opened[at]], [opened[at - 1]])) for at in range(12)]


def mu_test(subject: int, number: int) -> tuple[bool, bool]:
    """Run the mu test on pieces with a clenched fist, and as a control on pieces of rest."""
    run = on_headset(subject, number)
    fists, rests = (
        [run.signal[run.sample_of(cue) :][112:640] for cue in run.cues if (cue.marker == "T0") == is_rest]
        for is_rest in (False, True)
    )
    return passes(1, rests[:2], fists[:2]), passes(1, rests[:2], rests[2:4])


def run() -> None:
    with_baselines = [each for each in SUBJECTS if (physionet_folder() / f"S{each:03}/S{each:03}R02.edf").exists()]
    tests = {
        f"alpha, {len(with_baselines)} people": [pair for each in with_baselines for pair in alpha_tests(each)],
        f"mu, {len(SUBJECTS)} people": [mu_test(each, number) for each in SUBJECTS for number in MOVED],
    }
    for name, pairs in tests.items():
        seen, imagined = np.sum(pairs, axis=0)
        report(name, f"seen in {seen} of {len(pairs)} tests, and in {imagined} with nothing to see")
    everyone = [*SUBJECTS, *PEOPLE]
    imagined = for_each(calibrations, everyone, "imagined")
    for who, own in zip(everyone, imagined, strict=True):
        report(str(who), "; ".join(f"{each.title}: told {each.told:.2f}, later {each.later:.2f}" for each in own))
    report("verdicts, in the order of recording", dict(Counter(own[0].title for own in imagined)))
    report_promises("imagined, in the order of recording", [own[:1] for own in imagined])
    report_promises("imagined, in every order", imagined)
    report_promises("moved, in every order", for_each(calibrations, SUBJECTS, "moved"))
