import gc
import sys
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from rolandic.cli.inputs import Inputs
from rolandic.cli.options import AsJson, TrainingFlags, option
from rolandic.cli.terminal import show, show_json, show_table, tell
from rolandic.cli.train import RECIPE_HELP
from rolandic.errors import RecordingError, SettingsError
from rolandic.text import listing, split_commas

if TYPE_CHECKING:
    from rolandic.models.evaluation.results import Evaluation
    from rolandic.models.evaluation.scoring import Job
    from rolandic.recordings.selection import Selection
    from rolandic.source import SourceOptions

_PROTOCOL_HELP = "run, kfold, holdout, session, subject or online; auto is run where there are runs, else kfold."


def command(
    inputs: Inputs,
    training: TrainingFlags,
    recipe: Annotated[str | None, option("--recipe", f"all, or several of {RECIPE_HELP}", "NAME,NAME")] = None,
    protocol: Annotated[str, option("--protocol", _PROTOCOL_HELP, "NAME")] = "auto",
    experiments: Annotated[
        str | None, option("--experiments", "PhysioNet's, as in left-right-moved; default: all six.", "NAMES")
    ] = None,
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
    from rolandic.files import cache_folder, writing
    from rolandic.models.evaluation.protocols import parse_protocol
    from rolandic.models.evaluation.scoring import Job
    from rolandic.models.settings import RECIPES

    options, prior, protocol = inputs.source.parse(), training.load_prior(), parse_protocol(protocol)
    names = [name for name in RECIPES if name != "population"] if recipe == "all" else split_commas(recipe)
    recipes = [training.parse(name, options, prior) for name in dict.fromkeys(names)] or [
        training.parse(None, options, prior)
    ]
    if report:
        with writing(report):
            report.mkdir(parents=True, exist_ok=True)
    cache = None if no_cache else cache_folder() / "evaluations"
    work = []
    for experiment, subjects in _experiments(inputs, options, experiments).items():
        if protocol == "subject" and len(subjects) < 2:
            raise SettingsError(
                "Leaving one subject out needs several.", "Give more --subjects, or one folder of files for each."
            )
        for subject in subjects:
            others = tuple(each for each in subjects if each is not subject and protocol == "subject")
            work += [
                Job(subject, experiment, settings, protocol, folds, others, prior, training.tune, shuffle_labels, cache)
                for settings in recipes
            ]
    evaluation = _run(work, jobs, scheduler)
    for failure in evaluation.failures:
        tell(f"warning: {failure.subject}, {failure.experiment}, {failure.recipe}: {failure.error}")
    if not evaluation.results:
        raise RecordingError("Nothing could be evaluated.", "Mend what is reported above, or check --data and --runs.")
    _output(evaluation, report, as_json, as_csv)


def _run(work: list["Job"], workers: int | None, scheduler: str | None) -> "Evaluation":
    from rolandic.models.evaluation.jobs import run_job
    from rolandic.models.evaluation.results import collect
    from rolandic.models.evaluation.workers import in_processes, on_cluster

    gc.freeze()  # or each forked worker would copy the imported modules, just by searching them for garbage
    with on_cluster(run_job, work, scheduler) if scheduler else in_processes(run_job, work, workers) as outcomes:
        if sys.stderr.isatty():
            from tqdm import tqdm

            outcomes = tqdm(outcomes, total=len(work), unit="fit", leave=False)
        return collect(list(outcomes))


def _experiments(inputs: Inputs, options: "SourceOptions", names: str | None) -> dict[str, list["Selection"]]:
    from rolandic.recordings.datasets import EXPERIMENTS
    from rolandic.recordings.selection import DatasetPart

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
    if inputs.subjects == "local":
        return {
            name: [each for each in subjects if isinstance(each, DatasetPart) and each.is_at_hand]
            for name, subjects in found.items()
        }
    return found


def _output(evaluation: "Evaluation", report: Path | None, as_json: bool, as_csv: bool) -> None:
    import msgspec

    from rolandic.files import write_atomically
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
    if report:
        from rolandic.report.page import html_report

        write_atomically(report / "results.json", msgspec.json.encode(evaluation))
        write_atomically(report / "results.csv", tables.as_csv(evaluation).encode())
        write_atomically(report / "index.html", html_report(evaluation).encode())
        tell(f"The report is {report / 'index.html'}")
