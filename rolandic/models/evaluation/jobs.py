"""Runs evaluations in parallel, here or on a Dask cluster, and keeps their results."""

import gc
import hashlib
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache
from importlib import import_module
from pathlib import Path
from types import ModuleType

import joblib
import msgspec

import rolandic
from rolandic.channels import SENSORIMOTOR
from rolandic.decoder.model import Model
from rolandic.errors import NetworkError, RolandicError, SettingsError, import_extra
from rolandic.files import write_atomically
from rolandic.models.evaluation.results import Failure, Result
from rolandic.models.settings import Settings
from rolandic.recordings.recording import Recording
from rolandic.recordings.selection import Selection
from rolandic.text import listing

PROTOCOLS = ("auto", "run", "kfold", "holdout", "session", "subject", "online")

_ALIASES = {"loro": "run", "loso": "subject", "k-fold": "kfold", "hold-out": "holdout", "session-to-session": "session"}
_ALIASES |= {"leave-one-run-out": "run", "leave-one-subject-out": "subject"}
_SCHEDULER_TIMEOUT_S = 10


@dataclass(frozen=True)
class Job:
    """``others`` are the subjects to train on when one is left out."""

    selection: Selection
    experiment: str
    settings: Settings
    protocol: str = "auto"
    folds: int = 5
    others: tuple[Selection, ...] = ()
    prior: Model | None = None
    tune: bool = False
    shuffle_labels: bool = False
    cache: Path | None = None

    @property
    def subject(self) -> str:
        return self.selection.subject


def parse_protocol(name: str) -> str:
    if (protocol := _ALIASES.get(name, name)) not in PROTOCOLS:
        raise SettingsError(f"There is no protocol {name!r}.", f"Choose one of {listing(PROTOCOLS)}.")
    return protocol


def run_jobs(jobs: Sequence[Job], workers: int = -1, scheduler: str | None = None) -> Iterator[Result | Failure]:
    """The outcomes, in the order of the jobs."""
    if scheduler is None:
        workers = min(joblib.effective_n_jobs(workers), max(1, len(jobs)))
        yield from joblib.Parallel(workers, return_as="generator")(joblib.delayed(run_job)(job) for job in jobs)
        return
    distributed = import_extra("distributed", "cluster")
    try:
        client = distributed.Client(scheduler, timeout=_SCHEDULER_TIMEOUT_S)
    except (OSError, ValueError) as error:
        raise NetworkError(
            f"No Dask scheduler answers at {scheduler}.", "Check its address, or leave out --scheduler."
        ) from error
    with client:
        for future in [client.submit(run_job, job, pure=False) for job in jobs]:
            yield future.result()


def run_job(job: Job) -> Result | Failure:
    """One bad subject is reported, and stops nothing."""
    try:
        recordings = _load(job.selection, job.settings)
        for other in job.others:
            with suppress(RolandicError):  # that subject's own job reports it
                recordings += _load(other, job.settings)
        return _cached_score(job, recordings)
    except Exception as error:
        reason = str(error) if isinstance(error, RolandicError) else repr(error)
        return Failure(job.subject, job.experiment, job.settings.recipe, reason)


def _load(selection: Selection, settings: Settings) -> list[Recording]:
    recordings = [replace(recording, subject=selection.subject) for recording in selection.load()]
    for recording in recordings:
        recording.require_trials()
    # Training would choose these anyway, and a hundred subjects then fit in memory.
    is_default = not settings.channels and all(set(SENSORIMOTOR) <= set(each.channels) for each in recordings)
    return [each.keeping(SENSORIMOTOR) for each in recordings] if is_default else recordings


def _cached_score(job: Job, recordings: list[Recording]) -> Result:
    entry = job.cache / f"{_key(job, recordings)}.json" if job.cache else None
    if entry:
        with suppress(OSError, msgspec.DecodeError):
            return msgspec.json.decode(entry.read_bytes(), type=Result)
    result: Result = _scoring().score(job, recordings)
    if entry:
        with suppress(RolandicError):
            write_atomically(entry, msgspec.json.encode(result))
    return result


@cache
def _scoring() -> ModuleType:
    """Not imported where every result is cached. A fifth of the import would go to collecting garbage."""
    gc.disable()
    try:
        return import_module("rolandic.models.evaluation.scoring")
    finally:
        gc.freeze()
        gc.enable()


def _key(job: Job, recordings: list[Recording]) -> str:
    """A digest of the data, the settings and the code."""
    digest = hashlib.sha256(_code_digest())
    digest.update(
        repr(
            (job.subject, job.experiment, job.settings, job.protocol, job.folds, job.tune, job.shuffle_labels)
        ).encode()
    )
    for each in recordings:
        digest.update(
            repr(
                (each.columns, each.rate_hz, each.cues, each.classes, each.asked_classes, each.subject, each.session)
            ).encode()
        )
        digest.update(each.signal.tobytes())
    if job.prior:
        digest.update(msgspec.json.encode(job.prior.manifest) + job.prior.arrays["weights_0"].tobytes())
    return digest.hexdigest()


@cache
def _code_digest() -> bytes:
    sources = sorted(Path(rolandic.__file__).parent.rglob("*.py"))
    return hashlib.sha256(b"".join(path.read_bytes() for path in sources)).digest()
