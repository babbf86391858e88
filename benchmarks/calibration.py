"""`calibrate` on real people: its signal tests, what its verdict promises after 20 trials, and what follows."""

from collections import Counter
from dataclasses import replace
from math import inf

import joblib
import numpy as np

from benchmarks.builtin import played, without
from benchmarks.common import SUBJECTS, mean_and_interval, physionet_folder, report
from benchmarks.imagery import IMAGINED, MOVED, person, physionet
from rolandic import Model, Recording, load_model, read_recording
from rolandic.eeg.markers import EYES_CLOSED, EYES_OPEN, FISTS, REST
from rolandic.models.recipes.table import choose_recipe
from rolandic.models.training.train import run_training
from rolandic.session.checkup.signal_tests import judge_tests
from rolandic.session.verdict import judge
from rolandic.utils.arrays import Array

TRIALS = 20
PEOPLE = ("xdf", "lab p1", "lab p2", "daisy")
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


def outcome(runs: list[Recording], prior: Model | None) -> tuple[str, float, float]:
    """Calibrate on the first trials. Return the verdict's title, its net share of hits, and that of later runs."""
    first, later = first_trials([replace(each, asked_classes=()) for each in runs])
    model, verdict = judge([run_training(first, choose_recipe({}, prior))], may_choose=True)
    told = verdict.score
    return verdict.title, (told.hits - told.wrong - told.false) / told.trials, played(model, later)[1].cued.net_share


def both_ways(who: int | str) -> list[tuple[str, float, float]]:
    """Return a person's outcome with a prior, and without one."""
    runs, prior = (
        (physionet(who, IMAGINED), without(who)) if isinstance(who, int) else (person(who), load_model("builtin"))
    )
    return [outcome(runs, prior), outcome(runs, None)]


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
    results = joblib.Parallel(-1)(map(joblib.delayed(both_ways), everyone))
    for who, ((title, told, later), _) in zip(everyone, results, strict=True):
        report(str(who), f"{title}: told {told:.2f}, later {later:.2f}")
    report("verdicts", dict(Counter(each[0][0] for each in results)))
    (told, later), (_, alone) = np.array([[way[1:] for way in each] for each in results]).transpose(1, 2, 0)
    report("hits less wrong and false, a trial", f"told {told.mean():.2f}, later {later.mean():.2f}")
    report("told less later", mean_and_interval(told - later, ".2f"))
    report("later, with the prior less without", mean_and_interval(later - alone, ".2f"))
