"""Holds a decoder's model: reloads it when its file changes, and saves what it has learned."""

import logging
import threading
import time
from contextlib import suppress
from pathlib import Path

from rolandic.decoder.learning import Learner
from rolandic.decoder.model import Model
from rolandic.decoder.model_file import ModelOutOfReachError, is_builtin, load_model, model_path, save_model
from rolandic.decoder.montage_fitting import fits_itself
from rolandic.errors import RolandicError, SettingsError
from rolandic.service.config import DecoderConfig
from rolandic.utils.files import next_free_path, writing
from rolandic.utils.text import listing

logger = logging.getLogger(__name__)


class ModelKeeper:
    """A new file becomes the `candidate`. It is the `model` only once the worker has fitted it to the stream."""

    def __init__(self, config: DecoderConfig) -> None:
        self._config = config
        self._signature: tuple[int, int, int] | None = None
        self._offered_at = 0.0
        self._saving = threading.RLock()
        self._saved: Model | None = None
        self._output: Path | None = None
        self.model: Model | None = None
        self.candidate: Model | None = None
        self._refusal: RolandicError | None = None
        self.error: RolandicError | None = None
        self.save_problem: str | None = None
        if config.learn_output and config.learn_output.exists():
            raise SettingsError(f"{config.learn_output} exists already.", "Give --learn-output the name of a new file.")
        self.reload()

    def reload(self, only_if_changed: bool = False) -> None:
        """A file that is out of reach for a while, and then as it was, is no new model."""
        signature = None
        try:
            with suppress(OSError):
                stat = model_path(self._config.model).stat()
                signature = stat.st_ino, stat.st_size, stat.st_mtime_ns
            if only_if_changed and signature and signature == self._signature:
                self.error = self._refusal
                return
            model = load_model(self._config.model)
            self._check(model)
        except ModelOutOfReachError as error:
            if str(error) != str(self.error) and self.model is not None:
                logger.warning("The model in use is kept. %s", error)
            self.error = error
            return
        except RolandicError as error:
            self._signature = signature
            self.reject(None, error)
            return
        self._signature = signature
        self._refusal = None
        self._offered_at = time.monotonic()
        self.error = None
        if self.model is None:
            self.model = self._saved = model
        else:
            self.candidate = model

    def _check(self, model: Model) -> None:
        asked = () if fits_itself(model) else self._config.source.channels
        if asked and (missing := [name for name in model.manifest.channels if name not in asked]):
            raise SettingsError(f"The model needs {listing(missing)}, which --channels leaves out.", "Omit --channels.")
        if self._config.learn:
            Learner(model)

    def waited_s(self) -> float:
        return time.monotonic() - self._offered_at

    def require(self) -> Model:
        if self.model is None:
            assert self.error is not None
            raise self.error
        return self.model

    def accept(self, model: Model) -> None:
        with self._saving:
            self.save()
            self.model = self._saved = model
            self._output = None
        self.candidate = None if self.candidate is model else self.candidate
        logger.info("Now decoding with the new %s.", self._config.model)

    def reject(self, model: Model | None, error: RolandicError) -> None:
        self.error = self._refusal = error
        self.candidate = None if model in (None, self.candidate) else self.candidate
        if self.model is not None:
            logger.warning("The new model is not used. %s", error)

    def keep(self, learned: Model) -> None:
        """One that has only been fitted to a stream is not kept: the next stream may have other channels."""
        if self.model and learned.manifest.learned_trials > self.model.manifest.learned_trials:
            self.model = learned

    def save(self) -> None:
        """Write what has been learned since the last call, never over a file that was there before."""
        with self._saving:
            if self.model is not None and self.model is not self._saved:
                self._save(self.model)

    def _save(self, model: Model) -> None:
        try:
            self._output = self._output or self._new_output()
            save_model(model, self._output)
            self._saved = model
            self.save_problem = None
        except RolandicError as error:
            self.save_problem = str(error)

    def _new_output(self) -> Path:
        origin = self._config.model.with_suffix(".rolandic") if is_builtin(self._config.model) else self._config.model
        first = self._config.learn_output or origin.with_stem(f"{origin.stem}-learned")
        with writing(first):
            output = next_free_path(first)
        logger.info("Saving what is learned to %s.", output)
        return output
