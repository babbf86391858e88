"""Turns an evaluation into rows of text, for the terminal, HTML and CSV."""

import csv
import io
import json
from dataclasses import dataclass

from rolandic.models.evaluation.comparison import Comparison
from rolandic.models.evaluation.results import RESPONDER_ACCURACY, AskResult, Evaluation, OnlineResult, Result, Summary
from rolandic.utils.text import spreadsheet_cell

# The headings of the cells that `_measure_cells`, `_command_cells` and `_answer_cells` return.
_MEASURES = ["trials", "accuracy", "95 % interval", "chance up to", "kappa", "AUC", "bits/min"]
_COMMAND_MEASURES = ["hits", "wrong", "false/min of rest", "false/min idle", "s to command", "bits/min", "good windows"]
_ANSWER_MEASURES = ["right", "wrong", "s to answer", "answered at rest", "answered idle"]
_SMALLEST_SHOWN_P = 0.001


@dataclass(frozen=True)
class Table:
    """A table whose cells are formatted already."""

    title: str
    header: list[str]
    rows: list[list[str]]


def tables(evaluation: Evaluation) -> list[Table]:
    """Return an evaluation's tables. The long one by subject is first, so that a terminal ends on the overall ones."""
    is_simulated = any(result.simulated for result in evaluation.results)
    note = " (simulated EEG: no evidence of accuracy)" if is_simulated else ""
    found = [_by_subject(evaluation, note), _overall(evaluation, note)]
    # `accuracy` has an entry for each recipe, so more summaries than that mean several experiments.
    if len(evaluation.summaries) > len(evaluation.accuracy):
        found.append(_mean_of_experiments(evaluation))
    found.append(_differences(evaluation, note))
    found += [_commands(evaluation), _answers(evaluation, note), _recorded_online(evaluation)]
    return [table for table in found if table.rows]


def _by_subject(evaluation: Evaluation, note: str) -> Table:
    rows = [[each.experiment, each.recipe, each.subject, *_measure_cells(each)] for each in evaluation.results]
    return Table(f"By subject{note}", ["experiment", "recipe", "subject", *_MEASURES], rows)


def _overall(evaluation: Evaluation, note: str) -> Table:
    protocols = ", ".join(dict.fromkeys(result.protocol for result in evaluation.results))
    header = ["experiment", "recipe", "subjects", *_MEASURES, f"responders (≥ {RESPONDER_ACCURACY:.0%})"]
    rows = []
    for summary in evaluation.summaries:
        responders = f"{summary.responders} at {_number(summary.responders_accuracy)}"
        rows.append([summary.experiment, summary.recipe, str(summary.subjects), *_measure_cells(summary), responders])
    return Table(f"Overall, protocol {protocols}{note}", header, rows)


def _mean_of_experiments(evaluation: Evaluation) -> Table:
    rows = [[recipe, _number(accuracy)] for recipe, accuracy in evaluation.accuracy.items()]
    return Table("Mean of the experiments", ["recipe", "accuracy"], rows)


def _differences(evaluation: Evaluation, note: str) -> Table:
    """Return a paired comparison for each two recipes."""
    rows = []
    for each in evaluation.comparisons:
        low, high = each.interval
        names = [each.experiment, each.recipe, each.against]
        test = f"{each.test}, {each.pairs} {each.paired}"
        rows.append([*names, f"{each.difference:+.3f}", f"{low:+.3f} to {high:+.3f}", test, *_p_cells(each)])
    header = ["experiment", "recipe", "against", "difference", "95 % interval", "test", "p", "p (Holm)"]
    return Table(f"Differences in accuracy{note}", header, rows)


def _p_cells(comparison: Comparison) -> list[str]:
    return ["< 0.001" if p < _SMALLEST_SHOWN_P else _number(p) for p in (comparison.p, comparison.p_holm)]


def provenance_tables(evaluation: Evaluation) -> list[Table]:
    """Return the settings, the software and the files that the results came from."""
    settings = {}
    versions: dict[str, str] = {}
    files: list[tuple[str, str]] = []
    for result in evaluation.results:
        if provenance := result.provenance:
            settings[result.recipe] = provenance.settings
            versions |= provenance.versions
            files += [(each.name, each.sha256) for each in (*provenance.files, *provenance.idle)]
    names = dict.fromkeys(name for each in settings.values() for name in each)
    by_setting = [[name, *(json.dumps(each.get(name)) for each in settings.values())] for name in names]
    return [
        Table("Settings", ["setting", *settings], by_setting),
        Table("Software", ["package", "version"], [list(each) for each in versions.items()]),
        Table("Files", ["recording", "SHA-256"], [list(each) for each in dict.fromkeys(files)]),
    ]


def _commands(evaluation: Evaluation) -> Table:
    """Return the figures of commands, for each subject that has them and for all subjects together."""
    rows = []
    for result in evaluation.results:
        if result.online:
            rows.append([result.experiment, result.recipe, result.subject, *_command_cells(result.online)])
    for summary in evaluation.summaries:
        if summary.online and summary.subjects > 1:
            rows.append([summary.experiment, summary.recipe, "all", *_command_cells(summary.online)])
    return Table("Commands", ["experiment", "recipe", "subject", *_COMMAND_MEASURES], rows)


def _answers(evaluation: Evaluation, note: str) -> Table:
    """Return the figures of questions for each subject that has them, for all together, and for each option."""
    rows = []
    for result in evaluation.results:
        if result.ask:
            rows.append([result.experiment, result.recipe, result.subject, "any", *_answer_cells(result.ask)])
    title = ""
    for summary in evaluation.summaries:
        ask = summary.ask
        if not ask:
            continue
        title = f"Questions on spliced trials, with a stated error of {ask.stated_error:g}{note}"
        if summary.subjects > 1:
            rows.append([summary.experiment, summary.recipe, "all", "any", *_answer_cells(ask)])
        for option in range(ask.options):
            meant = f"{option + 1} of {ask.options}"
            rows.append([summary.experiment, summary.recipe, "all", meant, *_answer_cells(ask.meaning(option))])
    return Table(title, ["experiment", "recipe", "subject", "option", *_ANSWER_MEASURES], rows)


def _recorded_online(evaluation: Evaluation) -> Table:
    """Return how the trials of a cursor task ended when it was recorded, for each subject whose files tell that."""
    outcomes = {each.subject: each.recorded_outcomes for each in evaluation.results if each.recorded_outcomes}
    rows = []
    for subject, (hits, misses, aborts) in outcomes.items():
        pvc = hits / max(1, hits + misses)
        ptc = hits / max(1, hits + misses + aborts)
        rows.append([subject, str(hits), str(misses), str(aborts), _number(pvc), _number(ptc)])
    return Table("Recorded online", ["subject", "hits", "misses", "aborts", "PVC", "PTC"], rows)


def _number(value: float | None, digits: int = 3) -> str:
    return "-" if value is None else f"{value:.{digits}f}"


def _measure_cells(scores: Result | Summary) -> list[str]:
    return [
        str(scores.trials),
        _number(scores.accuracy),
        f"{scores.interval[0]:.2f}-{scores.interval[1]:.2f}",
        _number(scores.chance_threshold, 2),
        _number(scores.kappa, 2),
        _number(scores.auc, 2),
        _number(scores.bits_per_minute, 2),
    ]


def _share_of(count: int, total: int) -> str:
    return f"{count} of {total} ({count / max(1, total):.0%})"


def _answer_cells(ask: AskResult) -> list[str]:
    return [
        _share_of(ask.right, ask.questions),
        _share_of(ask.wrong, ask.questions),
        _number(ask.seconds_to_answer, 0),
        _share_of(ask.resting_answers, ask.resting_questions) if ask.resting_questions else "-",
        _share_of(ask.idle_answers, ask.idle_questions) if ask.idle_questions else "-",
    ]


def _command_cells(online: OnlineResult) -> list[str]:
    def per_minute(count: float, minutes: float) -> str:
        return _number(count / minutes if minutes else None, 2)

    return [
        _share_of(online.hits, online.trials),
        _share_of(online.wrong, online.trials),
        per_minute(online.false_commands, online.rest_minutes),
        per_minute(online.idle_commands, online.idle_minutes),
        _number(online.seconds_to_command, 2),
        _number(online.bits_per_minute, 2),
        f"{online.good_windows:.1%}",
    ]


def as_csv(evaluation: Evaluation) -> str:
    """Return the evaluation's rows as CSV, with no cell that a spreadsheet would take for a formula."""
    rows = evaluation.rows()
    file = io.StringIO()
    writer = csv.DictWriter(file, list(rows[0]), lineterminator="\n")
    writer.writeheader()
    for row in rows:
        writer.writerow({name: spreadsheet_cell(value) for name, value in row.items()})
    return file.getvalue()
