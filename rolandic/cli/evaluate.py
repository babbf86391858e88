"""`rolandic evaluate`: compares recipes by cross-validation, and prints or saves the results."""

from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from rolandic.cli.help_layout import Heading
from rolandic.cli.inputs import Inputs
from rolandic.cli.options import option
from rolandic.cli.terminal import show, show_json, show_table, tell
from rolandic.cli.training_options import IdleFiles, TrainingFlags
from rolandic.errors import RecordingError, SettingsError
from rolandic.utils.text import listing, split_commas

if TYPE_CHECKING:
    from rolandic.eeg.source_options import SourceOptions
    from rolandic.models.evaluation.results import Evaluation
    from rolandic.recordings.datasets.selection import Selection

EXAMPLES = {
    "Compare two recipes on your own runs": "rolandic evaluate run1.edf run2.edf run3.edf --recipe tangent,csp-lda",
    "Write a report on a PhysioNet subject": "rolandic evaluate --dataset physionet --subjects 7 --report report",
    "Count the commands that the service would send": "rolandic evaluate --dataset simulated --protocol online",
    "Count the answers that questions would get": "rolandic evaluate --dataset simulated --protocol ask",
}

_PROTOCOL_HELP = (
    "What to hold out for testing: run, kfold, holdout, session, subject, online or ask. "
    "auto means run if there are several runs, and otherwise kfold."
)
_EXPERIMENTS_HELP = "The PhysioNet experiments to run, as in left-right-moved; default: all six."
# This is joblib's number for one process on each core.
_ALL_CORES = -1

_evaluation_option = partial(option, heading=Heading.EVALUATION)
_computing_option = partial(option, heading=Heading.COMPUTING)
_results_option = partial(option, heading=Heading.RESULTS)


def command(
    inputs: Inputs,
    training: TrainingFlags,
    recipe: Annotated[
        str | None,
        _evaluation_option("--recipe", "Some of the recipes listed below, or all; default: tangent.", "NAME,NAME"),
    ] = None,
    protocol: Annotated[str, _evaluation_option("--protocol", _PROTOCOL_HELP, "NAME")] = "auto",
    experiments: Annotated[str | None, _evaluation_option("--experiments", _EXPERIMENTS_HELP, "NAMES")] = None,
    idle: IdleFiles = None,
    folds: Annotated[int, _evaluation_option("--folds", "The number of folds for --protocol kfold.", "N", min=2)] = 5,
    option_count: Annotated[
        int | None, _evaluation_option("--options", "The number of options for --protocol ask; default: 2.", "N")
    ] = None,
    error: Annotated[
        float | None, _evaluation_option("--error", "The stated error for --protocol ask; default: 0.05.", "SHARE")
    ] = None,
    shuffle_labels: Annotated[
        bool, _evaluation_option("--shuffle-labels", "Shuffle the labels, as a control: accuracy must fall to chance.")
    ] = False,
    jobs: Annotated[
        int | None, _computing_option("--jobs", "The number of processes; default: one for each core.", "N", min=1)
    ] = None,
    scheduler: Annotated[str | None, _computing_option("--scheduler", "A Dask scheduler to run on.", "ADDRESS")] = None,
    no_cache: Annotated[bool, _computing_option("--no-cache", "Do not read or write cached results.")] = False,
    report: Annotated[
        Path | None, _results_option("--report", "Write index.html, results.json and results.csv here.", "DIR")
    ] = None,
    as_json: Annotated[bool, _results_option("--json", "Print JSON.")] = False,
    as_csv: Annotated[bool, _results_option("--csv", "Print CSV.")] = False,
) -> None:
    """Compare recipes on trials that they were not trained on."""
    from rolandic.models.evaluation.run import make_jobs, run_jobs, with_idle, with_questions
    from rolandic.models.training.protocols import parse_protocol
    from rolandic.utils.files import cache_folder, writing

    options = inputs.source.parse()
    prior = training.load_prior()
    protocol = parse_protocol(protocol)
    recipes = [training.parse(name, options, prior) for name in _recipes_asked(recipe)]
    if report:
        # A folder that cannot be made should fail before the long computation.
        with writing(report):
            report.mkdir(parents=True, exist_ok=True)
    cache = None if no_cache else cache_folder() / "evaluations"
    selections = _select_experiments(inputs, options, experiments)
    work = make_jobs(selections, recipes, protocol, folds, training.tune, shuffle_labels)
    work = with_questions(work, option_count, error)
    work = with_idle(work, inputs.load_idle(idle, options))
    evaluation = run_jobs(work, jobs or _ALL_CORES, scheduler, cache, show_progress=True)
    for warning in evaluation.reading_warnings() + evaluation.doubts():
        tell(f"warning: {warning}")
    for failure in evaluation.failures:
        tell(f"warning: {failure.subject}, {failure.experiment}, {failure.recipe}: {failure.error}")
    if not evaluation.results:
        raise RecordingError("Nothing could be evaluated.", "Mend what is reported above, or check --data and --runs.")
    _print_results(evaluation, as_json, as_csv)
    if report:
        _write_report(evaluation, report)


def _recipes_asked(text: str | None) -> list[str | None]:
    """Return the names in --recipe without repeats. If it names none, a single None stands for the default.

    "all" leaves out the recipes that train on a population.
    """
    from rolandic.models.recipes.table import recipe_names

    if text == "all":
        return [name for name, family in recipe_names().items() if name not in family.population_recipes]
    names = split_commas(text)
    if not names:
        return [None]
    return list(dict.fromkeys(names))


def _select_experiments(inputs: Inputs, options: "SourceOptions", names: str | None) -> dict[str, list["Selection"]]:
    """Return the subjects' recordings for each experiment, by its name.

    Only PhysioNet has several experiments. Without --subjects, a dataset's subjects are those already downloaded.
    """
    from rolandic.recordings.datasets.catalogue import EXPERIMENTS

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
    elif inputs.runs:
        found = {f"runs {inputs.runs}": inputs.select(options, "TE")}
    else:
        found = {inputs.dataset or "files": inputs.select(options, "TE")}
    if inputs.subjects == "local" and not inputs.is_bids:
        return {name: _already_downloaded(selections) for name, selections in found.items()}
    return found


def _already_downloaded(selections: list["Selection"]) -> list["Selection"]:
    from rolandic.recordings.datasets.selection import DatasetPart

    return [each for each in selections if isinstance(each, DatasetPart) and each.is_at_hand]


def _print_results(evaluation: "Evaluation", as_json: bool, as_csv: bool) -> None:
    import msgspec

    from rolandic.report import tables

    if as_json:
        show_json(msgspec.to_builtins(evaluation))
    elif as_csv:
        print(tables.as_csv(evaluation), end="")
    else:
        for table in tables.tables(evaluation):
            show(table.title)
            show_table(table.header, table.rows)
            show()


def _write_report(evaluation: "Evaluation", folder: Path) -> None:
    import msgspec

    from rolandic.report import tables
    from rolandic.report.page import html_report
    from rolandic.utils.files import write_atomically

    write_atomically(folder / "results.json", msgspec.json.encode(evaluation))
    write_atomically(folder / "results.csv", tables.as_csv(evaluation).encode())
    write_atomically(folder / "index.html", html_report(evaluation).encode())
    tell(f"The report is {folder / 'index.html'}")
