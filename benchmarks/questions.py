"""Questions on real recordings: answers right, wrong and from nobody, how soon, and what training promises."""

from collections.abc import Sequence
from math import inf
from typing import NamedTuple

import numpy as np
from scipy import stats

from benchmarks.commands import IDLE_SUBJECTS, OTHER_PEOPLE, for_each
from benchmarks.common import SUBJECTS, mean_and_interval, report
from benchmarks.imagery import IMAGINED, first_and_later, imagery, person, physionet
from benchmarks.priors import prior_without
from rolandic import Decoder, Model, Recording, Trial, load_model
from rolandic.models.evaluation.asking import AskPlan, AskTally
from rolandic.models.evaluation.results import AskResult, pool_questions
from rolandic.models.evaluation.scoring import with_shuffled_labels
from rolandic.models.recipes.table import choose_recipe
from rolandic.models.training.answer_outlook import AnswerOutlook, answer_outlook
from rolandic.models.training.train import run_training
from rolandic.recordings.playback import play

OTHER_ERRORS = (0.01, 0.2)
IDLE_CUE_EVERY_S = 6


class Fold(NamedTuple):
    """A model, the runs that it has not seen, and what its training promised."""

    model: Model
    runs: list[Recording]
    outlook: AnswerOutlook | None


def trained(training: list[Recording], runs: list[Recording], prior: Model | None = None) -> Fold:
    result = run_training(training, choose_recipe({}, prior))
    return Fold(result.model, runs, answer_outlook(result.model.manifest, result.held_prompts))


def physionet_folds(subject: int, shuffle: bool = False) -> list[Fold]:
    """Hold out each imagined run. With ``shuffle``, the training labels are shuffled, with rest among them."""
    runs = physionet(subject, IMAGINED)
    random = np.random.default_rng(subject)
    training = [with_shuffled_labels(run, random, with_rest=True) if shuffle else run for run in runs]
    prior = prior_without(subject)
    return [trained(training[:at] + training[at + 1 :], [run], prior) for at, run in enumerate(runs)]


def folds_within_a_day(name: str) -> list[Fold]:
    """Hold out each run of each day that has several, and train on the others of that day."""
    if name == "daisy":
        days = [imagery("daisy/*.fif", classes="1=right,2=left,3=rest")]
    elif name.startswith("days"):
        runs = person(name)
        days = [[run for run in runs if run.name.startswith(f"day{number}")] for number in (1, 2, 3)]
    else:
        days = [first_and_later(name)[0] or person(name)]
    return [trained([other for other in day if other is not run], [run]) for day in days if len(day) > 1 for run in day]


def folds_on_later_days(name: str) -> list[Fold]:
    """Train on the first day, and hold out all later ones."""
    first, later = first_and_later(name)
    return [trained(first, later)] if first else []


def ask(folds: Sequence[Fold], options: int = 2, error: float = 0.05) -> AskResult:
    """Hold a spliced sitting on each held-out run."""
    tally = AskTally(AskPlan(options, error), np.random.default_rng(0))
    for fold in folds:
        for run in fold.runs:
            tally.play(fold.model, run, [(0.0, inf)])
    return tally.result()


def ask_idle(folds: Sequence[Fold], idle: Sequence[Recording], error: float = 0.05) -> AskResult:
    """Ask each fold's model questions of these unspliced recordings of rest."""
    tally = AskTally(AskPlan(error=error), np.random.default_rng(0))
    for fold in folds:
        for recording in idle:
            tally.play_idle(fold.model, recording)
    return tally.result()


def pooled(results: Sequence[AskResult]) -> AskResult:
    result = pool_questions(results)
    assert result is not None
    return result


def describe(result: AskResult) -> str:
    text = (
        f"{result.right / result.questions:.1%} right, {result.wrong} wrong of {result.questions} "
        f"({result.wrong / result.questions:.1%}), {result.seconds_to_answer or 0:.0f} s"
    )
    if result.resting_questions:
        text += f"; at rest {result.resting_answers} of {result.resting_questions} answered"
    return text


def report_physionet(folds: list[list[Fold]]) -> list[AskResult]:
    """Report two options for each subject and each option, and then four and one. Return the results for two."""
    results = for_each(ask, folds)
    report("PhysioNet, two options", describe(pooled(results)))
    report("  right, over the subjects", mean_and_interval(np.array([r.right / r.questions for r in results]), ".2f"))
    for option in range(2):
        report(f"  option {option + 1}", describe(pooled(results).meaning(option)))
    for subject, result in zip(SUBJECTS, results, strict=True):
        report(f"  subject {subject}", describe(result))
    for options in (4, 1):
        report(f"PhysioNet, {options} options", describe(pooled(for_each(ask, folds, options))))
    return results


def report_idle(physionet_by_subject: dict[int, list[Fold]], lab_p2: list[Fold], error: float) -> None:
    """Report the answers on unspliced rest. The baselines are few, so other subjects' models are tried on them too."""
    baselines = {subject: physionet(subject, (1, 2)) for subject in IDLE_SUBJECTS}
    every_baseline = [run for runs in baselines.values() for run in runs]
    others = [folds for subject, folds in physionet_by_subject.items() if subject not in baselines]
    results = {
        "baselines, own models": [ask_idle(physionet_by_subject[each], baselines[each], error) for each in baselines],
        "baselines, other subjects' models": for_each(ask_idle, others, every_baseline, error),
        "lab p2": for_each(ask_idle, [[fold] for fold in lab_p2], imagery("lab/p2/idle*"), error),
    }
    for name, parts in results.items():
        total = pooled(parts)
        report(f"  idle, {name}", f"{total.idle_answers} of {total.idle_questions} answered")


def report_promises(title: str, folds: list[list[Fold]], results: list[AskResult]) -> None:
    """Compare what training said of each person's questions with what their held-out runs gave."""
    told = np.array([np.mean([fold.outlook.share for fold in own if fold.outlook]) for own in folds])
    found = np.array([each.right / each.questions for each in results])
    report(f"{title}, share told less share found", mean_and_interval(told - found, "+.2f"))
    report("  difference", f"{np.abs(told - found).mean():.2f} on average, {np.abs(told - found).max():.2f} at most")
    ratios = []
    for own, result in zip(folds, results, strict=True):
        told_s = [fold.outlook.seconds for fold in own if fold.outlook and fold.outlook.seconds]
        if told_s and result.seconds_to_answer:
            ratios.append(np.mean(told_s) / result.seconds_to_answer)
    report("  time told over time found", f"{stats.gmean(ratios):.2f}")


def rest_in_trials(folds: Sequence[Fold], idle: Sequence[Recording]) -> tuple[list[float], list[float]]:
    """Return `Trial.rest` for the held-out trials of imagery, and for cues that are put on idle recordings."""
    in_imagery = [each for fold in folds for each in play(fold.model, fold.runs[0]) if isinstance(each, Trial)]
    at_rest = []
    for fold in folds:
        for recording in idle:
            decoder = Decoder(fold.model, channels=recording.columns, rate_hz=recording.rate_hz)
            for onset_s in range(1, int(recording.duration_s) - IDLE_CUE_EVERY_S, IDLE_CUE_EVERY_S):
                decoder.cue("cue", onset_s)
            at_rest += [each for each in decoder.push(recording.signal) if isinstance(each, Trial)]
    return tuple([each.rest for each in trials if each.rest is not None] for trials in (in_imagery, at_rest))


def with_builtin(name: str) -> AskResult:
    """Ask a person's first three runs with the built-in model."""
    runs = imagery("daisy/*.fif", classes="1=right,2=left,3=rest") if name == "daisy" else person(name)
    return ask([Fold(load_model("builtin"), runs[:3], None)])


def run() -> None:
    folds = for_each(physionet_folds, SUBJECTS)
    by_subject = dict(zip(SUBJECTS, folds, strict=True))
    report_promises("PhysioNet", folds, report_physionet(folds))

    others = {}
    for title, make_folds in (("within a day", folds_within_a_day), ("later days", folds_on_later_days)):
        found = {name: own for name, own in zip(OTHER_PEOPLE, for_each(make_folds, OTHER_PEOPLE), strict=True) if own}
        results = for_each(ask, found.values())
        for name, result in zip(found, results, strict=True):
            report(f"{name}, {title}", describe(result))
        report(f"other people, {title}", describe(pooled(results)))
        report_promises(f"other people, {title}", list(found.values()), results)
        others |= {(name, title): own for name, own in found.items()}
    lab_p2 = others["lab p2", "within a day"] + others["lab p2", "later days"]
    report_idle(by_subject, lab_p2, 0.05)

    for error in OTHER_ERRORS:
        report(f"PhysioNet, error {error}", describe(pooled(for_each(ask, folds, error=error))))
        report(f"other people, error {error}", describe(pooled(for_each(ask, others.values(), error=error))))
        report_idle(by_subject, lab_p2, error)

    shuffled = for_each(physionet_folds, SUBJECTS, shuffle=True)
    report("PhysioNet, shuffled training labels", describe(pooled(for_each(ask, shuffled))))
    for name, result in zip(OTHER_PEOPLE, for_each(with_builtin, OTHER_PEOPLE), strict=True):
        report(f"{name}, built-in model", describe(result))
    for subject in IDLE_SUBJECTS:
        in_imagery, at_rest = rest_in_trials(by_subject[subject], physionet(subject, (1, 2)))
        above = [f"{np.mean(np.array(each) > 0.5):.0%} of {len(each)}" for each in (at_rest, in_imagery)]
        report(f"subject {subject}, Trial.rest above 0.5", f"{above[0]} cues at rest, {above[1]} trials of imagery")
