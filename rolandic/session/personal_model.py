"""Trains a person's model on the recordings that their sessions have made, and saves it."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import msgspec

from rolandic.decoder.engine import checked_rate
from rolandic.decoder.model import Model
from rolandic.decoder.model_file import is_builtin, save_model
from rolandic.decoder.montage_fitting import fitted_to
from rolandic.decoder.quality.failed_channels import ChannelPicker
from rolandic.eeg.source_options import Corrections, SourceOptions
from rolandic.errors import RecordingError
from rolandic.models.recipes.family import Recipe
from rolandic.models.training.train import Training, run_training
from rolandic.recordings.reading import read_file
from rolandic.recordings.recording import Recording
from rolandic.session.connection import Connection
from rolandic.utils.files import next_free_path, writing

_SUCCESSOR_OF_BUILTIN = Path("mine.rolandic")

logger = logging.getLogger(__name__)


def successor_of(model_path: Path) -> Path:
    """Return where a model that replaces this one is saved by default. The built-in model cannot be overwritten."""
    return _SUCCESSOR_OF_BUILTIN if is_builtin(model_path) else model_path


def read_own(paths: Sequence[Path], classes: Sequence[str] = ()) -> list[Recording]:
    """Read a session's BrainVision recordings, and return those that hold a trial of these classes.

    Without classes, return those that hold any signal. A missing file is left out.
    """
    options = SourceOptions(classes={name: name for name in classes})
    recordings = [read_file(path, options) for path in paths if _has_content(path, needs_cue=bool(classes))]
    return [recording for recording in recordings if recording.trials() or not classes]


def _has_content(path: Path, needs_cue: bool) -> bool:
    """Return whether a recording is worth reading: its stream may have been lost before the first sample or cue."""
    try:
        markers = path.with_suffix(".vmrk").read_text("utf-8", "replace")
        has_samples = path.with_suffix(".eeg").stat().st_size > 0
    except OSError:
        return False
    # The page begins with a rest marker, so a recording without a second marker holds no cue.
    may_have_cue = "Mk2=" in markers
    return has_samples and (may_have_cue or not needs_cue)


def fitted_to_stream(model: Model, connection: Connection) -> Model:
    """Return the model, fitted to the stream's electrodes. Raise if the channels or the rate do not suit it."""
    source = connection.recorder.source
    model = fitted_to(model, connection.electrodes, f"The stream {source.name}")
    # These two are called only for the errors that they raise.
    ChannelPicker.for_model(model.manifest, connection.recorder.names, f"The stream {source.name}")
    checked_rate(model, source.rate_hz)
    return model


def fit_person(cued: Sequence[Recording], idle: Sequence[Recording], recipe: Recipe, tune: bool = False) -> Training:
    """Train a person's model with their idle recordings, or without them if training refuses those."""
    if idle:
        try:
            return run_training(cued, recipe, tune, idle=idle)
        except RecordingError as error:
            logger.warning("Trying without the idling. %s", error.cause)
    return run_training(cued, recipe, tune)


def with_corrections(model: Model, corrections: Corrections) -> Model:
    """Return a copy of the model that remembers the corrections made to the stream, such as its channel names.

    A session's recordings are saved already corrected, so training does not see the corrections. The model needs
    them to read the same stream again.
    """
    return replace(model, manifest=msgspec.structs.replace(model.manifest, corrections=corrections))


def with_movements(model: Model, renamed_movements: Mapping[str, str]) -> Model:
    """Return a copy of the model that remembers which movement each renamed class stands for.

    A session's recordings hold only the classes' names, so training does not see the movements.
    """
    known = {movement: name for movement, name in renamed_movements.items() if name in model.classes}
    return replace(model, manifest=msgspec.structs.replace(model.manifest, markers=model.manifest.markers | known))


def save_with_backup(model: Model, path: Path) -> Path | None:
    """Save the model, and return the path of the backup of the file that it replaced, if there was one.

    The backup is made because a new model may turn out worse than the last.
    """
    backup = None
    if path.exists():
        backup = next_free_path(path.with_stem(f"{path.stem}-before"), first_number=1)
        with writing(backup):
            backup.write_bytes(path.read_bytes())
        logger.info("The earlier model is kept as %s.", backup)
    save_model(model, path)
    logger.info("Saved %s.", path)
    return backup
