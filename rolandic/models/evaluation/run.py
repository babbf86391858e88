"""Evaluates recipes on subjects: makes one job for each pair, runs the jobs in parallel, and caches their results."""

import warnings
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import joblib
import msgspec
from tqdm import tqdm

from rolandic.decoder.model import Model
from rolandic.eeg.source_options import SourceOptions
from rolandic.errors import RecordingError, RolandicError, SettingsError
from rolandic.models.data import spans
from rolandic.models.data.plan import without_unused_channels
from rolandic.models.estimators.networks import NetworkFactory
from rolandic.models.evaluation import scoring
from rolandic.models.evaluation.asking import AskPlan
from rolandic.models.evaluation.provenance import provenance_of, software_versions
from rolandic.models.evaluation.results import Evaluation, Failure, Result, collect
from rolandic.models.evaluation.scoring import Job
from rolandic.models.evaluation.workers import in_processes, on_cluster
from rolandic.models.recipes.family import Recipe
from rolandic.models.recipes.table import recipes_to_evaluate
from rolandic.models.training import splits
from rolandic.models.training.data_warnings import doubts_about
from rolandic.models.training.protocols import LIVE_PROTOCOLS, parse_protocol
from rolandic.recordings.datasets.selection import Loaded, Selection
from rolandic.recordings.recording import Recording
from rolandic.utils.files import write_atomically
from rolandic.utils.text import listing

if TYPE_CHECKING:
    import pandas


def evaluate(
    recordings: Recording | Iterable[Recording],
    recipe: Any = None,
    *,
    protocol: str = "auto",
    folds: int = 5,
    prior: Model | None = None,
    tune: bool = False,
    network: NetworkFactory | None = None,
    idle: Recording | Iterable[Recording] | None = None,
    options: int | None = None,
    error: float | None = None,
    shuffle_labels: bool = False,
    jobs: int = 1,
    **settings: Any,
) -> "pandas.DataFrame":
    """Score recipes, or your own method, on trials that they were not trained on.

    The signal path is the decoder's, so these are the scores that it would get live.

    Parameters
    ----------
    recordings : Recording or iterable of Recording
        Of one subject or several. Where a file's name tells no subject, its folder stands for one.
    recipe : str, estimator, or a sequence or dict of them, default=None
        What to score; by default ``"tangent"``. An estimator is a whole scikit-learn pipeline on
        epochs. A clone of it is given the causally filtered windows of the recipes, in µV and shaped
        (n_windows, n_channels, n_samples). The keys of a dict are the names in the table.
    protocol : {"auto", "run", "kfold", "holdout", "session", "subject", "online", "ask"}, default="auto"
        What is held out; see ``docs/models.md``. ``"online"`` also counts commands, and ``"ask"`` answers.
    folds : int, default=5
        For ``"kfold"``.
    prior, tune, network, **settings
        As for `train`, and so is ``classifier``.
    idle : Recording or iterable of Recording, default=None
        For ``"online"``: uncued recordings, of which one half sets the threshold and the other tests it.
        Uncued recordings among ``recordings`` are only tested, and for ``"ask"`` all are.
    options : int, default=None
        For ``"ask"``: how many options each question has; by default 2.
    error : float, default=None
        For ``"ask"``: as for `Decoder.ask`; by default 0.05.
    shuffle_labels : bool, default=False
        A control that must fall to chance.
    jobs : int, default=1
        How many processes to use; -1 is one for each core.

    Returns
    -------
    table : pandas.DataFrame
        One row for each subject and recipe, with the columns of ``rolandic evaluate --csv``: among
        them ``accuracy`` (a share), its 95 % interval, ``chance_threshold``, ``kappa`` and ``auc``.
        A subject that cannot be scored gives a warning, and a row with its ``error``. The column
        ``settings`` holds, as JSON, the keywords that repeat a row. ``table.attrs["comparisons"]``
        lists a paired test for each two recipes.

    Raises
    ------
    RolandicError
        If the settings do not serve, or no subject can be scored.

    References
    ----------
    Müller-Putz, Scherer, Brunner, Leeb and Pfurtscheller (2008). Better than random? A closer look
    on BCI results. International Journal of Bioelectromagnetism 10(1).

    Examples
    --------
    >>> import rolandic
    >>> runs = [rolandic.read_recording(f"run{number}.edf") for number in (1, 2, 3)]
    >>> table = rolandic.evaluate(runs, ["tangent", "csp-lda"])
    >>> table[["recipe", "protocol", "trials"]]
        recipe protocol  trials
    0  tangent      run      36
    1  csp-lda      run      36
    """
    import pandas

    recipes = recipes_to_evaluate(recipe, prior, network, settings)
    if not recipes or folds < 2 or not jobs:
        raise SettingsError("There is nothing to do.", "Give at least one recipe, two folds and one job.")
    subjects = _by_subject(splits.as_recordings(recordings))
    work = make_jobs({"recordings": subjects}, recipes, parse_protocol(protocol), folds, tune, shuffle_labels)
    work = with_questions(work, options, error)
    if idle:
        work = with_idle(work, splits.as_recordings(idle))
    evaluation = run_jobs(work, jobs)
    problems = [f"{each.subject}, {each.recipe}: {each.error}" for each in evaluation.failures]
    if not evaluation.results:
        raise RecordingError("Nothing could be evaluated.", problems[0])
    for problem in problems + evaluation.doubts():
        warnings.warn(problem, stacklevel=2)
    table = pandas.DataFrame(evaluation.rows())
    table.attrs["comparisons"] = msgspec.to_builtins(evaluation.comparisons)
    return table


def _by_subject(recordings: list[Recording]) -> list[Selection]:
    """Group the recordings by subject, and label each group with the subject's or the folder's name."""
    subjects: dict[str, list[Recording]] = {}
    for recording in recordings:
        subjects.setdefault(splits.subject_of(recording), []).append(recording)
    labels = [Path(subject).name or "unnamed" for subject in subjects]
    if len(set(labels)) < len(labels):
        # Folders of one name are told apart by their whole paths.
        labels = list(subjects)
    return [Loaded(label, SourceOptions(), tuple(own)) for label, own in zip(labels, subjects.values(), strict=True)]


def make_jobs(
    experiments: dict[str, list[Selection]],
    recipes: Sequence[Recipe],
    protocol: str,
    folds: int,
    tune: bool,
    shuffle_labels: bool,
) -> list[Job]:
    """Return a job for each experiment, subject and recipe. ``experiments`` maps each name to its subjects."""
    if protocol in LIVE_PROTOCOLS and any(recipe.is_pipeline for recipe in recipes):
        raise SettingsError(
            f"The protocol {protocol} runs a stored model, and a pipeline on epochs cannot be stored.",
            "Choose another protocol, or give only the pipeline's last step, as classifier=.",
        )
    jobs = []
    for experiment, subjects in experiments.items():
        if protocol == "subject" and len(subjects) < 2:
            raise SettingsError(
                "Leaving one subject out needs several.", "Give more --subjects, or one folder of files for each."
            )
        for subject in subjects:
            others = tuple(each for each in subjects if each is not subject) if protocol == "subject" else ()
            jobs += [Job(subject, experiment, each, protocol, folds, others, tune, shuffle_labels) for each in recipes]
    return jobs


def with_questions(jobs: list[Job], options: int | None, error: float | None) -> list[Job]:
    """Return the jobs, with this many options and this error for their questions. None stands for the default."""
    if (options, error) != (None, None) and any(job.protocol != "ask" for job in jobs):
        raise SettingsError("--options and --error serve only questions.", "Add --protocol ask, or leave them out.")
    plan = AskPlan(AskPlan.options if options is None else options, AskPlan.error if error is None else error)
    return [replace(job, asking=plan) for job in jobs]


def with_idle(jobs: list[Job], idle: Sequence[Recording]) -> list[Job]:
    """Return the jobs, each with the idle recordings of its subject. A single subject gets them all."""
    if idle and any(job.protocol not in LIVE_PROTOCOLS for job in jobs):
        raise SettingsError(
            "Idle recordings serve only commands and questions.", "Add --protocol online or ask, or leave out --idle."
        )
    spans.require_uncued(idle)
    own: dict[str, list[Recording]] = {job.subject: [] for job in jobs}
    for recording in idle:
        own[_owner_of(recording, list(own))].append(recording)
    return [replace(job, idle=tuple(own[job.subject])) for job in jobs]


def _owner_of(idle: Recording, subjects: list[str]) -> str:
    """Return the subject that an idle recording belongs to, by the subject in its name or by its folder."""
    if len(subjects) == 1:
        return subjects[0]
    name_or_folder = splits.subject_of(idle)
    for subject in subjects:
        if name_or_folder in (subject, str(Path(subject).resolve())):
            return subject
    # A subject may also be labelled with only the last part of its folder's path.
    folder_name = Path(name_or_folder).name
    if folder_name in subjects:
        return folder_name
    raise SettingsError(
        f"The idle recording {idle.name} belongs to none of the subjects {listing(subjects)}.",
        "Put it in its subject's folder.",
    )


def run_jobs(
    jobs: Sequence[Job],
    workers: int,
    scheduler: str | None = None,
    cache_folder: Path | None = None,
    show_progress: bool = False,
) -> Evaluation:
    """Run the jobs in ``workers`` processes, or on the Dask ``scheduler``. Results are cached in ``cache_folder``."""
    work = partial(run_job, cache_folder=cache_folder)
    outcomes = on_cluster(work, jobs, scheduler) if scheduler else in_processes(work, jobs, workers)
    # With disable=None, tqdm shows the bar only on a terminal.
    with_progress = tqdm(outcomes, total=len(jobs), unit="job", leave=False, disable=None if show_progress else True)
    return collect(list(with_progress))


def run_job(job: Job, cache_folder: Path | None) -> Result | Failure:
    """Load a job's recordings and score them. Any error becomes a `Failure`, so that a bad subject stops no other."""
    reading_warnings: list[str] = []
    try:
        recordings = job.selection.load()
        for recording in recordings:
            reading_warnings += [f"{recording.name}: {warning}" for warning in recording.warnings]
        recordings = _prepared(recordings, job.selection, job)
        provenance = provenance_of(job.recipe, job.protocol_keywords, recordings, job.idle)
        for other in job.others:
            with suppress(RolandicError):  # That subject's own job reports the error.
                recordings += _prepared(other.load(), other, job)
        result = _cached_score(job, recordings, cache_folder) if cache_folder else scoring.score(job, recordings)
        doubts = result.doubts + doubts_about(recordings, job.recipe.settings)
        return msgspec.structs.replace(result, doubts=doubts, warnings=reading_warnings, provenance=provenance)
    except Exception as error:
        reason = str(error) if isinstance(error, RolandicError) else repr(error)
        return Failure(job.subject, job.experiment, job.recipe.name, reason, reading_warnings)


def _prepared(recordings: list[Recording], selection: Selection, job: Job) -> list[Recording]:
    """Check that the recordings have trials, label them with their subject, and drop the channels not needed."""
    for recording in recordings:
        tests_idling = job.protocol in LIVE_PROTOCOLS and spans.is_uncued(recording)
        if not tests_idling:
            recording.require_trials()
    named = [replace(recording, subject=selection.subject) for recording in recordings]
    return without_unused_channels(named, job.recipe.settings)


def _cached_score(job: Job, recordings: list[Recording], folder: Path) -> Result:
    """Return the cached result, or compute and cache it. A cache that cannot be read or written is ignored."""
    entry = folder / f"{cache_key(job, recordings)}.json"
    with suppress(OSError, msgspec.DecodeError):
        return msgspec.json.decode(entry.read_bytes(), type=Result)
    result = scoring.score(job, recordings)
    with suppress(RolandicError):
        write_atomically(entry, msgspec.json.encode(result))
    return result


def cache_key(job: Job, recordings: list[Recording]) -> str:
    """Return a digest of everything that a job's result depends on.

    It hashes whole objects, so that a field that is added to one of them cannot be forgotten here.
    """
    # The digest of the source code stands for the family, and the loaded recordings stand for the selections.
    recipe = vars(job.recipe) | {"family": None}
    asked = vars(job) | {"selection": job.subject, "others": (), "recipe": recipe}
    # A copy has only the fields, and none of the cached properties that earlier use may have filled in.
    copies = [replace(recording) for recording in recordings]
    return str(joblib.hash((asked, copies, software_versions()), "sha1"))
