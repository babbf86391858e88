"""Renders an evaluation as one self-contained HTML page."""

from base64 import b64encode
from html import escape

from rolandic.models.evaluation.results import Evaluation
from rolandic.report.evaluation_figures import evaluation_figures
from rolandic.report.style import as_png
from rolandic.report.tables import Table, provenance_tables, tables
from rolandic.version import __version__

_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1b2230; background: #fff; max-width: 1100px;
       margin: 2rem auto; padding: 0 1rem; }
h2 { margin-top: 2.2rem; } h3 { margin-bottom: .2rem; font-size: 1rem; } img { max-width: 100%; }
div { overflow-x: auto; } table { border-collapse: collapse; width: 100%; font-variant-numeric: tabular-nums; }
th, td { text-align: left; padding: .25rem .6rem; border-bottom: 1px solid #dde; white-space: nowrap; }
td:last-child { white-space: normal; }
"""
_METHOD = (
    "Every trial is scored by a model that was trained without it, on the causal signal path of the live service. "
    "A trial without a label counts as wrong. Guessing stays at or below the chance threshold 19 times in 20. "
    "Overall figures are means over all subjects, non-responders included."
)
_COMPARING = (
    "A difference is the accuracy of the recipe less that of the one it is set against, on the same trials. "
    "If its interval includes 0, these data do not show which is better. Holm's p allows for the number of "
    "comparisons, and the intervals do not. A test on trials holds only for the people who were recorded."
)
_REPEATING = "To run this again, give <code>rolandic evaluate --repeat results.json</code>. It names what has changed."


def html_report(evaluation: Evaluation) -> str:
    """Return the page: doubts, overall tables, each experiment's figures, every subject, failures and provenance."""
    by_subject, *overall = tables(evaluation)
    parts = [f"<h1>Rolandic evaluation</h1><p>{_METHOD}</p>"]
    if evaluation.comparisons:
        parts.append(f"<p>{_COMPARING}</p>")
    if doubts := evaluation.doubts():
        parts.append(_table(Table("Read these scores with care", ["why"], [[doubt] for doubt in doubts])))
    parts += map(_table, overall)
    for experiment in dict.fromkeys(summary.experiment for summary in evaluation.summaries):
        parts.append(_experiment_section(evaluation, experiment))
    parts.append(_table(by_subject))
    if evaluation.failures:
        rows = [[each.experiment, each.recipe, each.subject, each.error] for each in evaluation.failures]
        parts.append(_table(Table("Not evaluated", ["experiment", "recipe", "subject", "reason"], rows)))
    provenance = "".join(map(_table, provenance_tables(evaluation)))
    parts.append(f"<h2>What these results came from</h2><p>{_REPEATING}</p>")
    parts.append(f"<details><summary>Settings, software and files</summary>{provenance}</details>")
    return (
        '<!doctype html><html lang="en"><meta charset="utf-8"><meta name="viewport" content="width=device-width">'
        f"<title>Rolandic evaluation</title><style>{_STYLE}</style>{''.join(parts)}<p>Rolandic {__version__}</p></html>"
    )


def _experiment_section(evaluation: Evaluation, experiment: str) -> str:
    """Return an experiment's heading and its figures, as embedded PNG images."""
    summaries = [each for each in evaluation.summaries if each.experiment == experiment]
    results = [each for each in evaluation.results if each.experiment == experiment]
    parts = [f"<h2>{escape(experiment)}</h2>"]
    for title, figure in evaluation_figures(summaries, results):
        image = b64encode(as_png(figure)).decode()
        parts.append(f'<h3>{title}</h3><img alt="{title}" src="data:image/png;base64,{image}">')
    return "".join(parts)


def _table(table: Table) -> str:
    rows = _row(table.header, "th") + "".join(_row(cells, "td") for cells in table.rows)
    return f"<h2>{escape(table.title)}</h2><div><table>{rows}</table></div>"


def _row(cells: list[str], tag: str) -> str:
    return "<tr>" + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in cells) + "</tr>"
