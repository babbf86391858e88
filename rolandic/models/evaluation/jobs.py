"""Loads and scores one subject's recordings, and keeps the result."""

import hashlib
from contextlib import suppress
from dataclasses import replace
from functools import cache
from pathlib import Path

import msgspec

import rolandic
from rolandic.channels import SENSORIMOTOR
from rolandic.errors import RolandicError
from rolandic.files import write_atomically
from rolandic.models.evaluation import scoring
from rolandic.models.evaluation.results import Failure, Result
from rolandic.models.evaluation.scoring import Job
from rolandic.models.settings import Settings
from rolandic.recordings.recording import Recording
from rolandic.recordings.selection import Selection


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
    result = scoring.score(job, recordings)
    if entry:
        with suppress(RolandicError):
            write_atomically(entry, msgspec.json.encode(result))
    return result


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
