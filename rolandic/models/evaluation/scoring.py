"""Evaluates one recipe on one subject."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import cycle, permutations

import numpy as np

from rolandic.decoder.classifiers import softmax
from rolandic.decoder.model import Model
from rolandic.models.data import spans
from rolandic.models.data.filtering import RunCache
from rolandic.models.evaluation import metrics
from rolandic.models.evaluation.online import OnlineTally
from rolandic.models.evaluation.results import Result
from rolandic.models.recipes.family import Recipe
from rolandic.models.training import splits
from rolandic.models.training.fit import fit
from rolandic.models.training.protocols import held_out_groups
from rolandic.models.training.train import one_blas_thread, run_training
from rolandic.models.training.tuning import tune
from rolandic.models.training.validation import chance_level, chance_threshold, score_trials
from rolandic.recordings.datasets.selection import Selection
from rolandic.recordings.recording import Recording
from rolandic.utils.arrays import Array

#: A trial's true class, and the probability of each class unless it had no label.
Outcome = tuple[str, dict[str, float] | None]


@dataclass(frozen=True)
class Job:
    """``others`` are the subjects to train on when one is left out. ``idle`` is for the threshold."""

    selection: Selection
    experiment: str
    recipe: Recipe
    protocol: str = "auto"
    folds: int = 5
    others: tuple[Selection, ...] = ()
    tune: bool = False
    shuffle_labels: bool = False
    idle: tuple[Recording, ...] = ()

    @property
    def subject(self) -> str:
        return self.selection.subject


def score(job: Job, recordings: list[Recording]) -> Result:
    """Under the online protocol, ``recordings`` without cues are a test of idling, which no model sees."""
    splits.require_distinct([*recordings, *job.idle])
    uncued = [each for each in recordings if job.protocol == "online" and spans.is_uncued(each)]
    recordings = [each for each in recordings if each not in uncued] or recordings
    if job.recipe.settings.switch:
        recordings = spans.with_rest_as_class(recordings)
    if job.shuffle_labels:
        random = np.random.default_rng(job.recipe.settings.seed)
        recordings = [_shuffled(recording, random) for recording in recordings]
    whole = job.recipe.plan_for(recordings)
    trials = splits.list_trials(recordings, whole.timing.trial_end_s)
    protocol, groups = held_out_groups(job.protocol, trials, job.subject, job.recipe.settings.seed, job.folds)
    tested = list(dict.fromkeys(trials[index].recording for group in groups for index in group))
    splits.require_new_to_prior(job.recipe.prior, tested, as_new_people=protocol == "subject")

    outcomes: list[Outcome] = []
    tally = OnlineTally()
    cache = RunCache()
    with one_blas_thread():
        for held, (for_threshold, for_test) in zip(groups, cycle(permutations(_halves(job.idle)))):
            fold = splits.holding_out(trials, held)
            if protocol == "online":
                model = run_training(fold.train, job.recipe, job.tune, cache=cache, idle=for_threshold).model
                outcomes += _play(model, fold, [*uncued, *for_test], tally)
            else:
                outcomes += _score_fold(job, fold, cache)
    result = _measure(job, protocol, whole.classes, outcomes, tested)
    if protocol == "online":
        result.online = tally.result()
    return result


def _shuffled(recording: Recording, random: np.random.Generator) -> Recording:
    trials = recording.trials()
    swapped = {
        id(cue): replace(cue, marker=trials[other].marker)
        for cue, other in zip(trials, random.permutation(len(trials)), strict=True)
    }
    return replace(recording, cues=tuple(swapped.get(id(cue), cue) for cue in recording.cues))


def _score_fold(job: Job, fold: splits.Fold, cache: RunCache) -> list[Outcome]:
    recipe = job.recipe
    plan = recipe.plan_for(fold.train)
    if job.tune:
        recipe, plan = tune(fold.train, recipe, plan, cache)
    return [
        (
            plan.classes[trial.target],
            dict(zip(plan.classes, softmax(trial.scores.mean(axis=0).tolist(), 1.0), strict=True))
            if len(trial.scores)
            else None,
        )
        for trial in score_trials(fit(fold.train, recipe, plan, cache), fold, cache)
    ]


def _halves(idle: Sequence[Recording]) -> list[list[Recording]]:
    """The folds take turns to set the threshold by one, and count false commands in the other."""
    if len(idle) != 1:
        return [list(idle[::2]), list(idle[1::2])]
    return [[replace(idle[0], signal=half, cues=())] for half in np.array_split(idle[0].signal, 2)]


def _play(model: Model, fold: splits.Fold, idle: list[Recording], tally: OnlineTally) -> list[Outcome]:
    for recording in idle:
        tally.play_idle(model, recording)
    played = [pair for recording, refs in fold.test.items() for pair in tally.play(model, recording, refs)]
    return [(truth, trial.probabilities if trial.label else None) for truth, trial in played]


def _measure(
    job: Job, protocol: str, classes: tuple[str, ...], outcomes: list[Outcome], tested: list[Recording]
) -> Result:
    even = dict.fromkeys(classes, 1 / len(classes))
    probabilities: Array = np.array([[(odds or even).get(name, 0.0) for name in classes] for _, odds in outcomes])
    truths = [classes.index(truth) for truth, _ in outcomes]
    labels = [int(row.argmax()) if odds else -1 for row, (_, odds) in zip(probabilities, outcomes, strict=True)]
    right = int(np.sum(np.equal(truths, labels)))
    chance = chance_level(truths)
    recorded = [each.online_score for each in tested if each.online_score]
    outcomes_sum = np.sum([(each.hits, each.misses, each.aborts) for each in recorded], axis=0).tolist()
    return Result(
        subject=job.subject,
        experiment=job.experiment,
        recipe=job.recipe.name,
        protocol=protocol,
        simulated=any(each.simulated for each in tested),
        trials=len(truths),
        accuracy=right / len(truths),
        interval=metrics.accuracy_interval(right, len(truths)),
        chance=chance,
        chance_threshold=chance_threshold(len(truths), chance),
        kappa=metrics.kappa(truths, labels),
        auc=metrics.auc(truths, probabilities),
        bits_per_minute=metrics.bits_per_decision(right / len(truths), len(classes)) * 60 / _seconds_per_trial(tested),
        classes=list(classes),
        truths=truths,
        labels=labels,
        probabilities=probabilities.round(6).tolist(),
        recorded_outcomes=tuple(outcomes_sum) if recorded else None,
    )


def _seconds_per_trial(recordings: list[Recording]) -> float:
    """From cue to cue, so pauses count."""
    steps = np.concatenate([np.diff([cue.onset_s for cue in each.trials()]) for each in recordings])
    return float(np.median(steps)) if steps.any() else recordings[0].duration_s
