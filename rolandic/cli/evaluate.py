"""`rolandic evaluate`: compares recipes by cross-validation, and prints or saves the results."""

from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from rolandic.cli.help_layout import Heading
from rolandic.cli.inputs import Inputs
from rolandic.cli.options import FileFlags, option
from rolandic.cli.terminal import show, show_json, show_table, tell
from rolandic.cli.training_options import IdleFiles, TrainingFlags
from rolandic.errors import RecordingError, SettingsError
from rolandic.utils.text import listing, shell_words, split_commas

if TYPE_CHECKING:
    from rolandic.cli.evaluation_request import Request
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
_USUAL_PROTOCOL = "auto"
_USUAL_FOLDS = 5
_TABLE_SUFFIXES = (".csv", ".tsv", ".txt")
_RESULTS_HEADER = b"experiment,recipe,"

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
    protocol: Annotated[str, _evaluation_option("--protocol", _PROTOCOL_HELP, "NAME")] = _USUAL_PROTOCOL,
    experiments: Annotated[str | None, _evaluation_option("--experiments", _EXPERIMENTS_HELP, "NAMES")] = None,
    idle: IdleFiles = None,
    folds: Annotated[
        int, _evaluation_option("--folds", "The number of folds for --protocol kfold.", "N", min=2)
    ] = _USUAL_FOLDS,
    option_count: Annotated[
        int | None, _evaluation_option("--options", "The number of options for --protocol ask; default: 2.", "N")
    ] = None,
    error: Annotated[
        float | None, _evaluation_option("--error", "The stated error for --protocol ask; default: 0.05.", "SHARE")
    ] = None,
    shuffle_labels: Annotated[
        bool, _evaluation_option("--shuffle-labels", "Shuffle the labels, as a control: accuracy must fall to chance.")
    ] = False,
    repeat: Annotated[
        Path | None, _evaluation_option("--repeat", "Run again what gave this results.json, and compare.", "FILE")
    ] = None,
    jobs: Annotated[
        int | None, _computing_option("--jobs", "The number of processes; default: one for each core.", "N", min=1)
    ] = None,
    scheduler: Annotated[str | None, _computing_option("--scheduler", "A Dask scheduler to run on.", "ADDRESS")] = None,
    no_cache: Annotated[bool, _computing_option("--no-cache", "Do not read or write cached results.")] = False,
    report: Annotated[
        Path | None, _results_option("--report", "Write index.html, results.json and results.csv here.", "DIR")
    ] = None,
    as_json: Annotated[bool, _results_option("--json", "Print JSON; save it with > FILE.")] = False,
    as_csv: Annotated[bool, _results_option("--csv", "Print CSV; save it with > FILE.")] = False,
) -> None:
    """Compare recipes on trials that they were not trained on."""
    import msgspec

    from rolandic.cli.evaluation_request import Request, read_results
    from rolandic.models.training.protocols import parse_protocol
    from rolandic.utils.files import cache_folder, writing

    _refuse_output_among_files(inputs.files or [], as_json, as_csv)
    earlier = None
    if repeat:
        protocol_options = recipe, protocol, experiments, folds, option_count, error, shuffle_labels
        _refuse_settings_beside_repeat(inputs, training, protocol_options)
        earlier, request = read_results(repeat)
        request = request.moved(inputs, training.prior, idle)
        if absent := [path for path in request.inputs.files or [] if not path.exists()]:
            raise SettingsError(
                f"The run cannot be repeated, because these are not here: {listing(absent, 6)}.",
                "Run it in the folder in which it was first run, or give the files after the options.",
            )
    else:
        source = inputs.source.parse()
        prior = training.load_prior()
        recipes = [training.parse(name, source, prior) for name in _recipes_asked(recipe)]
        request = Request(
            inputs=inputs,
            recipes=[msgspec.to_builtins(each.settings) for each in recipes],
            prior=training.prior,
            idle=idle,
            experiments=experiments,
            protocol=parse_protocol(protocol),
            folds=folds,
            tune=training.tune,
            shuffle_labels=shuffle_labels,
            options=option_count,
            error=error,
        )
    if report:
        # A folder that cannot be made should fail before the long computation.
        with writing(report):
            report.mkdir(parents=True, exist_ok=True)
    # A repetition that came from the cache would show nothing.
    cache = None if no_cache or repeat else cache_folder() / "evaluations"
    evaluation = _evaluate(request, jobs or _ALL_CORES, scheduler, cache)
    _print_results(evaluation, as_json, as_csv)
    if earlier:
        _tell_if_repeated(earlier, evaluation)
    if report:
        _write_report(evaluation, report)


def _evaluate(request: "Request", workers: int, scheduler: str | None, cache: Path | None) -> "Evaluation":
    """Carry out a request, and print its warnings."""
    from rolandic.decoder.model_file import load_model
    from rolandic.models.evaluation.run import make_jobs, run_jobs, with_idle, with_questions
    from rolandic.models.recipes.table import choose_recipe
    from rolandic.models.training.protocols import parse_protocol

    source = request.inputs.source.parse()
    prior = load_model(request.prior) if request.prior else None
    recipes = [choose_recipe(settings, prior) for settings in request.recipes]
    selections = _select_experiments(request.inputs, source, request.experiments)
    protocol = parse_protocol(request.protocol)
    work = make_jobs(selections, recipes, protocol, request.folds, request.tune, request.shuffle_labels)
    work = with_questions(work, request.options, request.error)
    work = with_idle(work, request.inputs.load_idle(request.idle, source))
    evaluation = run_jobs(work, workers, scheduler, cache, show_progress=True)
    evaluation.request = request.exported()
    for warning in evaluation.reading_warnings() + evaluation.doubts():
        tell(f"warning: {warning}")
    for failure in evaluation.failures:
        tell(f"warning: {failure.subject}, {failure.experiment}, {failure.recipe}: {failure.error}")
    if not evaluation.results:
        raise RecordingError("Nothing could be evaluated.", "Mend what is reported above, or check --data and --runs.")
    return evaluation


def _refuse_output_among_files(files: list[Path], as_json: bool, as_csv: bool) -> None:
    """Raise an error if a file's name follows --csv or --json, since it would be taken for a recording."""
    if not (as_json or as_csv):
        return
    from rolandic.recordings.reading import READERS

    flag = "--json" if as_json else "--csv"
    for path in files:
        suffix = path.suffix.lower()
        may_be_output = not path.name.lower().endswith(tuple(READERS)) or (as_csv and suffix in _TABLE_SUFFIXES)
        if suffix == ".json" or (may_be_output and _is_absent_or_results(path)):
            raise SettingsError(
                f"There is no recording {path}, and {flag} takes no file's name: it prints.",
                f"To save the results, write {flag} > {shell_words(str(path))}, or give --report a folder.",
            )


def _is_absent_or_results(path: Path) -> bool:
    """Return whether a file does not exist, is empty, or holds the results of an earlier run."""
    try:
        with path.open("rb") as file:
            return _RESULTS_HEADER.startswith(file.read(len(_RESULTS_HEADER)))
    except FileNotFoundError:
        return not path.is_symlink()
    except OSError:
        return False


def _refuse_settings_beside_repeat(inputs: Inputs, training: TrainingFlags, protocol_options: tuple[Any, ...]) -> None:
    """Raise an error if an option is given that the repeated run would overrule."""
    only_places = Inputs(FileFlags(), inputs.files, data=inputs.data, accept_licence=inputs.accept_licence)
    has_defaults = protocol_options == (None, _USUAL_PROTOCOL, None, _USUAL_FOLDS, None, None, False)
    if inputs != only_places or training != TrainingFlags(prior=training.prior) or not has_defaults:
        raise SettingsError(
            "--repeat takes every setting from its file.",
            "Leave out the other settings. Only files, --data, --prior and --idle may say where the data lie now.",
        )


def _tell_if_repeated(earlier: "Evaluation", evaluation: "Evaluation") -> None:
    """Say whether a repeated run gave the same scores, and what has changed since the first."""
    from rolandic.cli.evaluation_request import changes_since, has_same_scores

    for change in changes_since(earlier, evaluation):
        tell(f"warning: {change}")
    if has_same_scores(earlier, evaluation):
        tell("Every trial got the same label as in the earlier run.")
    else:
        tell("warning: The scores differ from those of the earlier run.")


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
