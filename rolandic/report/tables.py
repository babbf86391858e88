"""An evaluation as rows, for the terminal, CSV and HTML alike."""

import csv
import io
from dataclasses import dataclass

from rolandic.models.evaluation.results import RESPONDER_ACCURACY, Evaluation, OnlineResult, Result, Summary
from rolandic.utils.text import spreadsheet_cell


@dataclass(frozen=True)
class Table:
    title: str
    header: list[str]
    rows: list[list[str]]


def tables(evaluation: Evaluation) -> list[Table]:
    """By subject first, so that the overall figures end up in view in a terminal."""
    results = evaluation.results
    summaries = evaluation.summaries
    measures = ["trials", "accuracy", "95 % interval", "chance up to", "kappa", "AUC", "bits/min"]
    note = " (simulated EEG: no evidence of accuracy)" if any(result.simulated for result in results) else ""
    protocols = ", ".join(dict.fromkeys(result.protocol for result in results))
    found = [
        Table(
            f"By subject{note}",
            ["experiment", "recipe", "subject", *measures],
            [[each.experiment, each.recipe, each.subject, *_measures(each)] for each in results],
        ),
        Table(
            f"Overall, protocol {protocols}{note}",
            ["experiment", "recipe", "subjects", *measures, f"responders (≥ {RESPONDER_ACCURACY:.0%})"],
            [
                [
                    each.experiment,
                    each.recipe,
                    str(each.subjects),
                    *_measures(each),
                    f"{each.responders} at {_number(each.responders_accuracy)}",
                ]
                for each in summaries
            ],
        ),
    ]
    if len(summaries) > len(evaluation.accuracy):
        found.append(
            Table(
                "Mean of the experiments",
                ["recipe", "accuracy"],
                [[name, _number(mean)] for name, mean in evaluation.accuracy.items()],
            )
        )
    online = [[each.experiment, each.recipe, each.subject, *_online(each.online)] for each in results if each.online]
    online += [
        [each.experiment, each.recipe, "all", *_online(each.online)]
        for each in summaries
        if each.online and each.subjects > 1
    ]
    if online:
        header = ["hits", "wrong", "false/min of rest", "false/min idle", "s to command", "bits/min", "good windows"]
        found.append(Table("Commands", ["experiment", "recipe", "subject", *header], online))
    if recorded := {each.subject: each.recorded_outcomes for each in results if each.recorded_outcomes}:
        rows = [
            [
                subject,
                str(hits),
                str(misses),
                str(aborts),
                _number(hits / max(1, hits + misses)),
                _number(hits / (hits + misses + aborts)),
            ]
            for subject, (hits, misses, aborts) in recorded.items()
        ]
        found.append(Table("Recorded online", ["subject", "hits", "misses", "aborts", "PVC", "PTC"], rows))
    return found


def _number(value: float | None, digits: int = 3) -> str:
    return "-" if value is None else f"{value:.{digits}f}"


def _measures(each: Result | Summary) -> list[str]:
    interval = f"{each.interval[0]:.2f}-{each.interval[1]:.2f}"
    others = (each.chance_threshold, each.kappa, each.auc, each.bits_per_minute)
    return [str(each.trials), _number(each.accuracy), interval, *(_number(value, 2) for value in others)]


def _online(online: OnlineResult) -> list[str]:
    shares = (
        f"{count} of {online.trials} ({count / max(1, online.trials):.0%})" for count in (online.hits, online.wrong)
    )
    false_rate = online.false_commands / online.rest_minutes if online.rest_minutes else None
    idle_rate = online.idle_commands / online.idle_minutes if online.idle_minutes else None
    rates = (false_rate, idle_rate, online.seconds_to_command, online.bits_per_minute)
    return [*shares, *(_number(value, 2) for value in rates), f"{online.good_windows:.1%}"]


def as_csv(evaluation: Evaluation) -> str:
    rows = evaluation.rows()
    file = io.StringIO()
    writer = csv.DictWriter(file, list(rows[0]), lineterminator="\n")
    writer.writeheader()
    writer.writerows({name: spreadsheet_cell(value) for name, value in row.items()} for row in rows)
    return file.getvalue()
