"""Evaluates one recipe on one subject: fits and scores each fold of the protocol, and measures the outcome."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import chain, cycle
from typing import Any

import numpy as np

from rolandic.decoder.classifiers import softmax
from rolandic.decoder.model import Model
from rolandic.eeg.markers import REST
from rolandic.errors import RecordingError
from rolandic.models.data import spans
from rolandic.models.data.filtering import RunCache
from rolandic.models.evaluation import metrics
from rolandic.models.evaluation.asking import AskPlan, AskTally
from rolandic.models.evaluation.online import OnlineTally
from rolandic.models.evaluation.results import Result
from rolandic.models.recipes.family import Recipe
from rolandic.models.training import splits
from rolandic.models.training.default_prior import choose_prior
from rolandic.models.training.fit import fit
from rolandic.models.training.protocols import LIVE_PROTOCOLS, held_out_groups
from rolandic.models.training.train import one_blas_thread, run_training
from rolandic.models.training.tuning import tune
from rolandic.models.training.validation import chance_level, chance_threshold, score_trials
from rolandic.recordings.datasets.selection import Selection
from rolandic.recordings.recording import Recording
from rolandic.utils.arrays import Array

#: A trial's true class, and the probability of each class, or None if the trial got no label.
Outcome = tuple[str, dict[str, float] | None]

_SCORED_WITHOUT_PRIOR = (
    "Scored without the built-in prior, which was made from this person or another in this test. "
    "To score with a prior, give --prior one that was made without them."
)
_PRIOR_KNOWS_PERSON = (
    "The prior was made from other recordings of this person, so the score may be too high. "
    "For a fair one, give --prior one that was made without them."
)


@dataclass(frozen=True)
class Job:
    """One recipe to score on one subject. It can be pickled, so that another process can run it."""

    selection: Selection
    experiment: str
    recipe: Recipe
    protocol: str = "auto"
    folds: int = 5
    #: The subjects to train on, under the protocol that leaves one subject out.
    others: tuple[Selection, ...] = ()
    tune: bool = False
    shuffle_labels: bool = False
    #: Under the online protocol, half of these set the command threshold and the other half test it.
    #: Under the protocol that asks questions, all are tested.
    idle: tuple[Recording, ...] = ()
    asking: AskPlan = field(default_factory=AskPlan)

    @property
    def subject(self) -> str:
        return self.selection.subject

    @property
    def protocol_keywords(self) -> dict[str, Any]:
        """The keywords of `evaluate` that ask for this job's protocol."""
        keywords = {name: getattr(self, name) for name in ("protocol", "folds", "tune", "shuffle_labels")}
        if self.protocol == "ask":
            keywords |= {"options": self.asking.options, "error": self.asking.error}
        return keywords


def score(job: Job, recordings: list[Recording]) -> Result:
    """Return the job's held-out scores on these recordings.

    Under a live protocol, recordings without cues are a test of idling, and no model is trained on them.
    """
    splits.require_distinct([*recordings, *job.idle])
    uncued = [each for each in recordings if job.protocol in LIVE_PROTOCOLS and spans.is_uncued(each)]
    cued = [each for each in recordings if each not in uncued]
    # If none has cues, keep them all, so that making the plan says what they lack.
    recordings = cued or recordings
    if job.recipe.settings.switch:
        recordings = spans.with_rest_as_class(recordings)
    if job.shuffle_labels:
        random = np.random.default_rng(job.recipe.settings.seed)
        recordings = [with_shuffled_labels(each, random, with_rest=job.protocol == "ask") for each in recordings]
    prior_choice = choose_prior(job.recipe, recordings)
    job = replace(job, recipe=prior_choice.recipe)
    plan = job.recipe.plan_for(recordings)
    trials = splits.list_trials(recordings, plan.timing.trial_end_s)
    protocol, groups = held_out_groups(job.protocol, trials, job.subject, job.recipe.settings.seed, job.folds)
    tested = list(dict.fromkeys(trials[index].recording for index in chain(*groups)))
    splits.require_new_to_prior(job.recipe.prior, tested, as_new_people=protocol == "subject")

    outcomes: list[Outcome] = []
    tally = OnlineTally()
    questions = AskTally(job.asking, np.random.default_rng(job.recipe.settings.seed))
    cache = RunCache()
    # The folds take turns in which half of the idle signal sets the threshold, and which half tests it.
    first_half, second_half = _halves(job.idle)
    turns = cycle([(first_half, second_half), (second_half, first_half)])
    with one_blas_thread():
        for held in groups:
            fold = splits.holding_out(trials, held)
            if protocol == "online":
                for_threshold, for_test = next(turns)
                model = run_training(fold.train, job.recipe, job.tune, cache=cache, idle=for_threshold).model
                outcomes += _play(model, fold, [*uncued, *for_test], tally)
            elif protocol == "ask":
                model = run_training(fold.train, job.recipe, job.tune, cache=cache).model
                outcomes += _play(model, fold, [], tally)
                _ask(model, fold, [*uncued, *job.idle], questions)
            else:
                outcomes += _score_fold(job, fold, cache)
    result = _measure(job, protocol, plan.classes, outcomes, tested)
    if protocol == "online":
        result.online = tally.result()
    if protocol == "ask":
        result.ask = questions.result()
        if not result.ask.questions:
            raise RecordingError(
                "No held-out run has trials of each action, and rests, that are as long as a prompt.",
                "Use recordings with rest cues or longer pauses, or set a shorter trial_end_s.",
            )
    if prior_choice.is_withheld:
        result.doubts = [_SCORED_WITHOUT_PRIOR]
    elif job.recipe.prior and any(splits.knows_person(job.recipe.prior, each) for each in tested):
        result.doubts = [_PRIOR_KNOWS_PERSON]
    return result


def with_shuffled_labels(recording: Recording, random: np.random.Generator, with_rest: bool = False) -> Recording:
    """Return the recording with the markers of its trials shuffled, and everything else as it was.

    ``with_rest`` shuffles the rest cues among them too. Questions need that, since they compare imagery with rest.
    """
    trials = recording.trials()
    if with_rest:
        trials += [cue for cue in recording.cues if recording.announce(cue) == REST and cue not in trials]
    swapped = {
        id(cue): replace(cue, marker=trials[other].marker)
        for cue, other in zip(trials, random.permutation(len(trials)), strict=True)
    }
    return replace(recording, cues=tuple(swapped.get(id(cue), cue) for cue in recording.cues))


def _score_fold(job: Job, fold: splits.Fold, cache: RunCache) -> list[Outcome]:
    """Fit the recipe to the fold's training part, and return the outcome of each held-out trial."""
    recipe = job.recipe
    plan = recipe.plan_for(fold.train)
    if job.tune:
        recipe, plan = tune(fold.train, recipe, plan, cache)
    fitted = fit(fold.train, recipe, plan, cache)
    outcomes: list[Outcome] = []
    for trial in score_trials(fitted, fold, cache):
        by_class = None
        if len(trial.scores):
            probabilities = softmax(trial.scores.mean(axis=0).tolist(), 1.0)
            by_class = dict(zip(plan.classes, probabilities, strict=True))
        outcomes.append((plan.classes[trial.target], by_class))
    return outcomes


def _halves(idle: Sequence[Recording]) -> tuple[list[Recording], list[Recording]]:
    """Deal the idle recordings into two lists. A single recording is cut in the middle."""
    if len(idle) != 1:
        return list(idle[::2]), list(idle[1::2])
    first, second = (replace(idle[0], signal=half, cues=()) for half in np.array_split(idle[0].signal, 2))
    return [first], [second]


def _play(model: Model, fold: splits.Fold, idle: list[Recording], tally: OnlineTally) -> list[Outcome]:
    """Decode the idle and the held-out recordings, add their commands to the tally, and return the trials' outcomes."""
    for recording in idle:
        tally.play_idle(model, recording)
    outcomes: list[Outcome] = []
    for recording, refs in fold.test.items():
        for truth, trial in tally.play(model, recording, refs):
            outcomes.append((truth, trial.probabilities if trial.label else None))
    return outcomes


def _ask(model: Model, fold: splits.Fold, idle: list[Recording], tally: AskTally) -> None:
    """Ask questions of the held-out and the idle recordings, and add their outcomes to the tally."""
    for recording, refs in fold.test.items():
        tally.play(model, recording, [ref.span_s for ref in refs])
    for recording in idle:
        tally.play_idle(model, recording)


def _measure(
    job: Job, protocol: str, classes: tuple[str, ...], outcomes: list[Outcome], tested: list[Recording]
) -> Result:
    """Return the measures of these outcomes. A trial without a label counts as wrong, with equal probabilities."""
    truths = []
    labels = []
    rows = []
    for truth, by_class in outcomes:
        truths.append(classes.index(truth))
        if by_class:
            row = [by_class.get(name, 0.0) for name in classes]
            labels.append(int(np.argmax(row)))
        else:
            row = [1 / len(classes)] * len(classes)
            labels.append(-1)
        rows.append(row)
    probabilities: Array = np.array(rows)
    right = int(np.sum(np.equal(truths, labels)))
    accuracy = right / len(truths)
    chance = chance_level(truths)
    return Result(
        subject=job.subject,
        experiment=job.experiment,
        recipe=job.recipe.name,
        protocol=protocol,
        simulated=any(each.simulated for each in tested),
        trials=len(truths),
        accuracy=accuracy,
        interval=metrics.accuracy_interval(right, len(truths)),
        chance=chance,
        chance_threshold=chance_threshold(len(truths), chance),
        kappa=metrics.kappa(truths, labels),
        auc=metrics.auc(truths, probabilities),
        bits_per_minute=metrics.bits_per_decision(accuracy, len(classes)) * 60 / _seconds_per_trial(tested),
        classes=list(classes),
        truths=truths,
        labels=labels,
        probabilities=probabilities.round(6).tolist(),
        recorded_outcomes=_recorded_outcomes(tested),
    )


def _recorded_outcomes(recordings: list[Recording]) -> tuple[int, int, int] | None:
    """Return the hits, misses and aborts of the original sessions, if the files record them."""
    recorded = [each.online_score for each in recordings if each.online_score]
    if not recorded:
        return None
    hits, misses, aborts = np.sum([(each.hits, each.misses, each.aborts) for each in recorded], axis=0).tolist()
    return hits, misses, aborts


def _seconds_per_trial(recordings: list[Recording]) -> float:
    """Return the median time from one cue to the next, so that the information rate includes the pauses."""
    onsets_s = [[cue.onset_s for cue in each.trials()] for each in recordings]
    steps_s = np.concatenate([np.diff(each) for each in onsets_s])
    return float(np.median(steps_s)) if steps_s.any() else recordings[0].duration_s
