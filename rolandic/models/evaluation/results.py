"""Holds what an evaluation finds for each subject, and summarises it over subjects.

The fields of these records are those of ``rolandic evaluate --json``.
"""

from collections.abc import Sequence
from statistics import fmean, median
from typing import Any

import msgspec
import numpy as np
from msgspec import Struct
from scipy import stats

from rolandic.models.evaluation.comparison import Comparison, compare
from rolandic.models.evaluation.provenance import Provenance
from rolandic.models.training.validation import chance_threshold
from rolandic.utils.arrays import Mask

#: A subject who reaches this accuracy counts as a responder.
RESPONDER_ACCURACY = 0.6

_PLAIN_COLUMNS = (
    "experiment",
    "recipe",
    "subject",
    "protocol",
    "simulated",
    "trials",
    "accuracy",
    "chance_threshold",
    "kappa",
    "auc",
    "bits_per_minute",
)


class OnlineResult(Struct):
    """The commands as a user would meet them. Only a trial's first counts, and all time outside trials is rest."""

    trials: int
    hits: int
    wrong: int
    false_commands: int
    rest_minutes: float
    seconds_to_command: float | None
    bits_per_minute: float
    #: The share of the windows that passed the quality gate.
    good_windows: float
    idle_commands: int = 0
    idle_minutes: float = 0.0
    hit_delays_s: list[float] = []


_ONLINE_COLUMNS = [name for name in OnlineResult.__struct_fields__ if name != "hit_delays_s"]


class Asked(Struct):
    """One question: the index of the option that the person meant, that of the answer, and how long it took."""

    #: None if the person only rested.
    meant: int | None
    #: None for no answer.
    given: int | None
    seconds: float
    is_spliced: bool


class AskResult(Struct):
    """The answers as a carer would meet them. The first four figures are of questions in which an option was meant."""

    questions: int
    right: int
    wrong: int
    #: The median over the questions that got an answer.
    seconds_to_answer: float | None
    #: The questions on spliced rest and on unspliced idle recordings, and how many of them got an answer.
    resting_questions: int
    resting_answers: int
    idle_questions: int
    idle_answers: int
    options: int
    stated_error: float
    asked: list[Asked]

    def meaning(self, option: int) -> "AskResult":
        """Return the result of only those questions in which the person meant the option with this index."""
        own = [each for each in self.asked if each.meant == option]
        return summarise_questions(own, self.options, self.stated_error)


_ASK_COLUMNS = [name for name in AskResult.__struct_fields__ if name != "asked"]


def summarise_questions(asked: list[Asked], options: int, stated_error: float) -> AskResult:
    """Count the outcomes of these questions."""
    with_intent = [each for each in asked if each.meant is not None]
    answered = [each for each in with_intent if each.given is not None]
    right = sum(each.given == each.meant for each in answered)
    resting = [each.given is not None for each in asked if each.meant is None and each.is_spliced]
    idle = [each.given is not None for each in asked if not each.is_spliced]
    return AskResult(
        questions=len(with_intent),
        right=right,
        wrong=len(answered) - right,
        seconds_to_answer=median(each.seconds for each in answered) if answered else None,
        resting_questions=len(resting),
        resting_answers=sum(resting),
        idle_questions=len(idle),
        idle_answers=sum(idle),
        options=options,
        stated_error=stated_error,
        asked=asked,
    )


def pool_questions(parts: Sequence[AskResult]) -> AskResult | None:
    """Return the result of all these questions together, or None if there are no parts."""
    if not parts:
        return None
    asked = [each for part in parts for each in part.asked]
    return summarise_questions(asked, parts[0].options, parts[0].stated_error)


class Result(Struct, kw_only=True):
    """The held-out scores of one recipe on one subject."""

    subject: str
    experiment: str
    recipe: str
    protocol: str
    simulated: bool
    trials: int
    accuracy: float
    interval: tuple[float, float]
    chance: float
    chance_threshold: float
    kappa: float
    auc: float | None
    bits_per_minute: float
    classes: list[str]
    #: For each trial, the index in ``classes`` of its true class, and of its label, which is -1 if it had none.
    truths: list[int]
    labels: list[int]
    probabilities: list[list[float]]
    online: OnlineResult | None = None
    ask: AskResult | None = None
    #: Hits, misses and aborts that the files record from the original session.
    recorded_outcomes: tuple[int, int, int] | None = None
    #: Warnings that this score may mean less than it seems to.
    doubts: list[str] = []
    #: Warnings from reading the recordings, such as what was repaired.
    warnings: list[str] = []
    provenance: Provenance | None = None


class Failure(Struct):
    """Why one recipe could not be scored on one subject."""

    subject: str
    experiment: str
    recipe: str
    error: str
    warnings: list[str] = []


class Summary(Struct, kw_only=True):
    """One recipe's means over the subjects of one experiment. ``accuracy`` includes the non-responders."""

    experiment: str
    recipe: str
    subjects: int
    trials: int
    accuracy: float
    interval: tuple[float, float]
    chance_threshold: float
    kappa: float
    auc: float | None
    bits_per_minute: float
    responders: int
    responders_accuracy: float | None
    online: OnlineResult | None
    ask: AskResult | None


class Evaluation(Struct):
    """Everything that one evaluation found."""

    #: For each recipe, the mean of its experiments.
    accuracy: dict[str, float]
    summaries: list[Summary]
    results: list[Result]
    failures: list[Failure]
    comparisons: list[Comparison] = []
    #: What the command line was asked for, from which ``evaluate --repeat`` runs it again.
    request: dict[str, Any] | None = None

    def doubts(self) -> list[str]:
        """Return the distinct warnings about the scores, each with its subject."""
        found = []
        for result in self.results:
            found += [f"{result.subject}: {doubt}" for doubt in result.doubts]
        return list(dict.fromkeys(found))

    def reading_warnings(self) -> list[str]:
        """Return the distinct warnings from reading the recordings."""
        outcomes: list[Result | Failure] = [*self.results, *self.failures]
        return list(dict.fromkeys(warning for each in outcomes for warning in each.warnings))

    def rows(self) -> list[dict[str, Any]]:
        """Return a table row for each subject and recipe, failures included. All rows have the same keys."""
        rows = []
        outcomes: list[Result | Failure] = [*self.results, *self.failures]
        for each in outcomes:
            low, high = getattr(each, "interval", (None, None))
            online = getattr(each, "online", None)
            row = {name: getattr(each, name, None) for name in _PLAIN_COLUMNS}
            row |= {"interval_low": low, "interval_high": high}
            row |= {f"online_{name}": getattr(online, name, None) for name in _ONLINE_COLUMNS}
            row["error"] = getattr(each, "error", None)
            # These come last, so that the columns of earlier releases keep their places.
            ask = getattr(each, "ask", None)
            row |= {f"ask_{name}": getattr(ask, name, None) for name in _ASK_COLUMNS}
            provenance = getattr(each, "provenance", None)
            row |= {name: _as_cell(getattr(provenance, name, None)) for name in Provenance.__struct_fields__}
            rows.append(row)
        return rows


def _as_cell(value: Any) -> Any:
    """Return a list or a mapping as JSON, and anything else as it is."""
    return msgspec.json.encode(value).decode() if isinstance(value, list | dict) else value


def collect(outcomes: Sequence[Result | Failure]) -> Evaluation:
    """Return the outcomes of all jobs, with a summary for each experiment and recipe, and the recipes compared."""
    results = [each for each in outcomes if isinstance(each, Result)]
    failures = [each for each in outcomes if isinstance(each, Failure)]
    groups: dict[tuple[str, str], list[Result]] = {}
    for result in results:
        groups.setdefault((result.experiment, result.recipe), []).append(result)
    summaries = [_summarise(group) for group in groups.values()]
    recipes = dict.fromkeys(summary.recipe for summary in summaries)
    means = {recipe: fmean(each.accuracy for each in summaries if each.recipe == recipe) for recipe in recipes}
    return Evaluation(means, summaries, results, failures, _comparisons(results))


def _comparisons(results: list[Result]) -> list[Comparison]:
    """Compare the recipes within each experiment."""
    outcomes: dict[str, dict[str, dict[str, Mask]]] = {}
    for result in results:
        by_subject = outcomes.setdefault(result.experiment, {}).setdefault(result.recipe, {})
        by_subject[result.subject] = np.equal(result.truths, result.labels)
    return [comparison for experiment, own in outcomes.items() for comparison in compare(experiment, own)]


def _summarise(results: list[Result]) -> Summary:
    """Average over subjects. The 95 % interval is Student's over the subjects, or a single subject's own."""
    accuracies = [result.accuracy for result in results]
    accuracy = fmean(accuracies)
    trials = sum(result.trials for result in results)
    interval = results[0].interval
    if len(results) > 1:
        half_width = float(stats.t.ppf(0.975, len(results) - 1) * stats.sem(accuracies))
        interval = max(0.0, accuracy - half_width), min(1.0, accuracy + half_width)
    responders = [each for each in accuracies if each >= RESPONDER_ACCURACY]
    return Summary(
        experiment=results[0].experiment,
        recipe=results[0].recipe,
        subjects=len(results),
        trials=trials,
        accuracy=accuracy,
        interval=interval,
        chance_threshold=chance_threshold(trials, fmean(result.chance for result in results)),
        kappa=fmean(result.kappa for result in results),
        auc=_mean([result.auc for result in results]),
        bits_per_minute=fmean(result.bits_per_minute for result in results),
        responders=len(responders),
        responders_accuracy=_mean(responders),
        online=_pool_online([result.online for result in results if result.online]),
        ask=pool_questions([result.ask for result in results if result.ask]),
    )


def _mean(values: Sequence[float | None]) -> float | None:
    """Return the mean of the values that are not None, or None if there are none."""
    known = [value for value in values if value is not None]
    return fmean(known) if known else None


def _pool_online(parts: list[OnlineResult]) -> OnlineResult | None:
    """Add up the subjects' counts and times, and average their rates."""
    if not parts:
        return None
    delays_s = [delay for part in parts for delay in part.hit_delays_s]
    return OnlineResult(
        trials=sum(part.trials for part in parts),
        hits=sum(part.hits for part in parts),
        wrong=sum(part.wrong for part in parts),
        false_commands=sum(part.false_commands for part in parts),
        rest_minutes=sum(part.rest_minutes for part in parts),
        seconds_to_command=median(delays_s) if delays_s else None,
        bits_per_minute=fmean(part.bits_per_minute for part in parts),
        good_windows=fmean(part.good_windows for part in parts),
        idle_commands=sum(part.idle_commands for part in parts),
        idle_minutes=sum(part.idle_minutes for part in parts),
        hit_delays_s=delays_s,
    )
