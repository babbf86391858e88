from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from rolandic.cli.inputs import Inputs
from rolandic.cli.options import AsJson, option
from rolandic.cli.terminal import show, show_json, show_table, tell
from rolandic.cli.training_options import IdleFiles, TrainingFlags
from rolandic.errors import RecordingError, SettingsError
from rolandic.utils.text import listing, split_commas

if TYPE_CHECKING:
    from rolandic.eeg.source_options import SourceOptions
    from rolandic.models.evaluation.results import Evaluation
    from rolandic.recordings.datasets.selection import Selection

_PROTOCOL_HELP = "run, kfold, holdout, session, subject or online; auto is run where there are runs, else kfold."


def command(
    inputs: Inputs,
    training: TrainingFlags,
    recipe: Annotated[
        str | None, option("--recipe", "all, or several of those listed below; default: tangent.", "NAME,NAME")
    ] = None,
    protocol: Annotated[str, option("--protocol", _PROTOCOL_HELP, "NAME")] = "auto",
    experiments: Annotated[
        str | None, option("--experiments", "PhysioNet's, as in left-right-moved; default: all six.", "NAMES")
    ] = None,
    idle: IdleFiles = None,
    folds: Annotated[int, option("--folds", "For kfold.", "N", min=2)] = 5,
    shuffle_labels: Annotated[bool, option("--shuffle-labels", "A control that must fall to chance.")] = False,
    jobs: Annotated[int | None, option("--jobs", "Processes to use; default: one for each core.", "N", min=1)] = None,
    scheduler: Annotated[str | None, option("--scheduler", "A Dask scheduler to run on.", "ADDRESS")] = None,
    no_cache: Annotated[bool, option("--no-cache", "Neither read nor keep earlier results.")] = False,
    report: Annotated[
        Path | None, option("--report", "Write index.html, results.json and results.csv here.", "DIR")
    ] = None,
    as_json: AsJson = False,
    as_csv: Annotated[bool, option("--csv", "Print CSV.")] = False,
) -> None:
    """Compare recipes on trials that they were not trained on."""
    from rolandic.models.evaluation.run import make_jobs, run_jobs, with_idle
    from rolandic.models.recipes.table import recipe_names
    from rolandic.models.training.protocols import parse_protocol
    from rolandic.utils.files import cache_folder, writing

    options = inputs.source.parse()
    prior = training.load_prior()
    protocol = parse_protocol(protocol)
    personal = [name for name, family in recipe_names().items() if name not in family.population_recipes]
    names = personal if recipe == "all" else split_commas(recipe)
    recipes = [training.parse(name, options, prior) for name in dict.fromkeys(names)] or [
        training.parse(None, options, prior)
    ]
    if report:
        with writing(report):
            report.mkdir(parents=True, exist_ok=True)
    cache = None if no_cache else cache_folder() / "evaluations"
    work = make_jobs(
        _experiments(inputs, options, experiments), recipes, protocol, folds, training.tune, shuffle_labels
    )
    work = with_idle(work, inputs.load_idle(idle, options))
    evaluation = run_jobs(work, jobs or -1, scheduler, cache, show_progress=True)
    for warning in evaluation.reading_warnings() + evaluation.doubts():
        tell(f"warning: {warning}")
    for failure in evaluation.failures:
        tell(f"warning: {failure.subject}, {failure.experiment}, {failure.recipe}: {failure.error}")
    if not evaluation.results:
        raise RecordingError("Nothing could be evaluated.", "Mend what is reported above, or check --data and --runs.")
    _output(evaluation, report, as_json, as_csv)


def _experiments(inputs: Inputs, options: "SourceOptions", names: str | None) -> dict[str, list["Selection"]]:
    from rolandic.recordings.datasets.catalogue import EXPERIMENTS
    from rolandic.recordings.datasets.selection import DatasetPart

    if inputs.dataset not in (None, "simulated"):
        inputs = replace(inputs, subjects=inputs.subjects or "local")
    asked = list(EXPERIMENTS) if names in (None, "all") else split_commas(names)
    if inputs.dataset == "physionet" and not inputs.runs and set(asked) <= set(EXPERIMENTS):
        found = {name: inputs.select(options, "TE", EXPERIMENTS[name]) for name in asked}
    elif names:
        raise SettingsError(
            f"--experiments cannot use {names!r}.",
            f"With --dataset physionet and no --runs, choose from {listing(EXPERIMENTS)}.",
        )
    else:
        found = {f"runs {inputs.runs}" if inputs.runs else inputs.dataset or "files": inputs.select(options, "TE")}
    if inputs.subjects == "local" and not inputs.is_bids:
        return {
            name: [each for each in subjects if isinstance(each, DatasetPart) and each.is_at_hand]
            for name, subjects in found.items()
        }
    return found


def _output(evaluation: "Evaluation", report: Path | None, as_json: bool, as_csv: bool) -> None:
    import msgspec

    from rolandic.report import tables
    from rolandic.utils.files import write_atomically

    if as_json:
        show_json(msgspec.to_builtins(evaluation))
    elif as_csv:
        print(tables.as_csv(evaluation), end="")
    else:
        for table in tables.tables(evaluation):
            show(table.title)
            show_table(table.header, table.rows)
            show()
    if report:
        from rolandic.report.page import html_report

        write_atomically(report / "results.json", msgspec.json.encode(evaluation))
        write_atomically(report / "results.csv", tables.as_csv(evaluation).encode())
        write_atomically(report / "index.html", html_report(evaluation).encode())
        tell(f"The report is {report / 'index.html'}")
