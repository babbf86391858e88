"""Trains on what a session has recorded, and stores the result."""

import logging
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import msgspec

from rolandic.decoder.model import Model
from rolandic.decoder.model_file import BUILTIN, load_model, save_model
from rolandic.eeg.source_options import Corrections, SourceOptions
from rolandic.errors import ModelError, RecordingError
from rolandic.models.recipes.family import Recipe
from rolandic.models.recipes.table import choose_recipe
from rolandic.models.training.train import Training, run_training
from rolandic.recordings.reading import read_file
from rolandic.recordings.recording import Recording
from rolandic.utils.files import next_free_path, writing

logger = logging.getLogger(__name__)


def read_own(paths: Sequence[Path], classes: Sequence[str] = ()) -> list[Recording]:
    """Those that hold a trial of these classes; or without classes, any signal."""
    options = SourceOptions(classes={name: name for name in classes})
    recordings = [read_file(path, options) for path in paths if _holds(path, classes)]
    return [each for each in recordings if each.trials() or not classes]


def _holds(path: Path, classes: Sequence[str]) -> bool:
    """A stream may be lost before the first sample, or the first cue."""
    try:
        markers = path.with_suffix(".vmrk").read_text("utf-8", "replace")
        return bool(path.with_suffix(".eeg").stat().st_size) and (not classes or "Mk2=" in markers)
    except OSError:
        return False


def with_settings(recipe: Recipe, **changes: object) -> Recipe:
    return replace(recipe, settings=msgspec.structs.replace(recipe.settings, **changes))


def fit_person(cued: Sequence[Recording], idle: Sequence[Recording], recipe: Recipe, tune: bool = False) -> Training:
    """From the built-in model, wherever recipe, classes and electrodes allow it."""
    if recipe.prior is None:
        chosen = {key: value for key, value in msgspec.structs.asdict(recipe.settings).items() if value is not None}
        with suppress(ModelError):
            return _fit(cued, idle, choose_recipe(chosen, load_model(BUILTIN)), tune)
    return _fit(cued, idle, recipe, tune)


def _fit(cued: Sequence[Recording], idle: Sequence[Recording], recipe: Recipe, tune: bool) -> Training:
    if idle:
        try:
            return run_training(cued, recipe, tune, idle=idle)
        except RecordingError as error:
            logger.warning("Trying without the idling. %s", error.cause)
    return run_training(cued, recipe, tune)


def remembering(model: Model, corrections: Corrections) -> Model:
    """Recordings hold the result of the corrections made to the stream, but a model must repeat them."""
    return replace(model, manifest=msgspec.structs.replace(model.manifest, corrections=corrections))


def save_keeping(model: Model, path: Path) -> Path | None:
    """A new model may turn out worse than the last, so that is kept, and its name returned."""
    spare = None
    if path.exists():
        spare = next_free_path(path.with_stem(f"{path.stem}-before"), first_number=1)
        with writing(spare):
            spare.write_bytes(path.read_bytes())
        logger.info("The earlier model is kept as %s.", spare)
    save_model(model, path)
    logger.info("Saved %s.", path)
    return spare
