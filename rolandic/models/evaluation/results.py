"""What an evaluation finds, for one subject and over many."""

from collections.abc import Sequence
from statistics import fmean, median
from typing import Any

from msgspec import Struct
from scipy import stats

from rolandic.models.training.validation import chance_threshold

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
    """Commands, as a user would meet them. Only a trial's first command counts; rest is all other time."""

    trials: int
    hits: int
    wrong: int
    false_commands: int
    rest_minutes: float
    seconds_to_command: float | None
    bits_per_minute: float
    good_windows: float
    idle_commands: int = 0
    idle_minutes: float = 0.0
    hit_delays_s: list[float] = []


_ONLINE_COLUMNS = [name for name in OnlineResult.__struct_fields__ if name != "hit_delays_s"]


class Result(Struct, kw_only=True):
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
    truths: list[int]
    #: -1 where a trial had no label.
    labels: list[int]
    probabilities: list[list[float]]
    online: OnlineResult | None = None
    #: Hits, misses and aborts that the files record from the original session.
    recorded_outcomes: tuple[int, int, int] | None = None
    #: What makes this score mean less, and what was mended in reading the recordings.
    doubts: list[str] = []
    warnings: list[str] = []


class Failure(Struct):
    subject: str
    experiment: str
    recipe: str
    error: str
    warnings: list[str] = []


class Summary(Struct, kw_only=True):
    """Means over subjects. The headline `accuracy` includes the non-responders."""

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


class Evaluation(Struct):
    #: For each recipe, the mean of its experiments.
    accuracy: dict[str, float]
    summaries: list[Summary]
    results: list[Result]
    failures: list[Failure]

    def doubts(self) -> list[str]:
        return list(dict.fromkeys(f"{each.subject}: {doubt}" for each in self.results for doubt in each.doubts))

    def reading_warnings(self) -> list[str]:
        outcomes: list[Result | Failure] = [*self.results, *self.failures]
        return list(dict.fromkeys(warning for each in outcomes for warning in each.warnings))

    def rows(self) -> list[dict[str, Any]]:
        """One for each subject and recipe, failures included, and all with the same keys."""
        rows = []
        outcomes: list[Result | Failure] = [*self.results, *self.failures]
        for each in outcomes:
            low, high = getattr(each, "interval", (None, None))
            online = getattr(each, "online", None)
            rows.append(
                {name: getattr(each, name, None) for name in _PLAIN_COLUMNS}
                | {"interval_low": low, "interval_high": high}
                | {f"online_{name}": getattr(online, name, None) for name in _ONLINE_COLUMNS}
                | {"error": getattr(each, "error", None)}
            )
        return rows


def collect(outcomes: Sequence[Result | Failure]) -> Evaluation:
    results = [each for each in outcomes if isinstance(each, Result)]
    groups: dict[tuple[str, str], list[Result]] = {}
    for result in results:
        groups.setdefault((result.experiment, result.recipe), []).append(result)
    summaries = [_summarise(group) for group in groups.values()]
    recipes = dict.fromkeys(summary.recipe for summary in summaries)
    means = {recipe: fmean(each.accuracy for each in summaries if each.recipe == recipe) for recipe in recipes}
    return Evaluation(means, summaries, results, [each for each in outcomes if isinstance(each, Failure)])


def _summarise(results: list[Result]) -> Summary:
    accuracies = [result.accuracy for result in results]
    accuracy = fmean(accuracies)
    trials = sum(result.trials for result in results)
    interval = results[0].interval
    if len(results) > 1:
        reach = float(stats.t.ppf(0.975, len(results) - 1) * stats.sem(accuracies))
        interval = max(0.0, accuracy - reach), min(1.0, accuracy + reach)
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
    )


def _mean(values: Sequence[float | None]) -> float | None:
    known = [value for value in values if value is not None]
    return fmean(known) if known else None


def _pool_online(parts: list[OnlineResult]) -> OnlineResult | None:
    if not parts:
        return None
    delays_s = [delay for part in parts for delay in part.hit_delays_s]
    return OnlineResult(
        sum(part.trials for part in parts),
        sum(part.hits for part in parts),
        sum(part.wrong for part in parts),
        sum(part.false_commands for part in parts),
        sum(part.rest_minutes for part in parts),
        median(delays_s) if delays_s else None,
        fmean(part.bits_per_minute for part in parts),
        fmean(part.good_windows for part in parts),
        sum(part.idle_commands for part in parts),
        sum(part.idle_minutes for part in parts),
        delays_s,
    )
