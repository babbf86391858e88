"""Holds a decoder's model: reloads it when its file changes, and saves what it has learned."""

import logging
import threading
import time
from collections.abc import Callable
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


class ModelReloader:
    """Keeps the model in use, and a changed model file as its `candidate`.

    A candidate becomes the `model` only when the worker has fitted it to the stream and calls `accept`. The
    housekeeping thread calls `reload` and `save`, while the decoder's thread calls the rest.
    """

    def __init__(self, config: DecoderConfig, clock: Callable[[], float] = time.monotonic) -> None:
        self._config = config
        self._clock = clock
        # The inode, size and modification time of the file when it was last read.
        self._signature: tuple[int, int, int] | None = None
        self._offered_at = 0.0
        self._saving = threading.RLock()
        self._saved: Model | None = None
        self._output: Path | None = None
        self.model: Model | None = None
        self.candidate: Model | None = None
        # Why the file's present content was refused. It outlasts a spell in which the file is unreachable.
        self._refusal: RolandicError | None = None
        #: Why the model file is not in use, if it is not.
        self.error: RolandicError | None = None
        self.save_problem: str | None = None
        if config.learn_output and config.learn_output.exists():
            raise SettingsError(f"{config.learn_output} exists already.", "Give --learn-output the name of a new file.")
        self.reload()

    def reload(self, only_if_changed: bool = False) -> None:
        """Load the model file, as the model if there is none yet, and otherwise as the candidate.

        A failure is kept in `error`. A file that is unreachable for a while, and then unchanged, is not a new model.
        """
        signature = None
        try:
            signature = self._file_signature()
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
        if warning := model.manifest.warning_about_commands():
            logger.warning("%s: %s", self._config.model, warning)
        self._refusal = None
        self._offered_at = self._clock()
        self.error = None
        if self.model is None:
            self._saved = model
            self.model = model
        else:
            self.candidate = model

    def _file_signature(self) -> tuple[int, int, int] | None:
        """Return what tells one version of the model file from another, or None if the file is unreachable."""
        try:
            stat = model_path(self._config.model).stat()
        except OSError:
            return None
        return stat.st_ino, stat.st_size, stat.st_mtime_ns

    def _check(self, model: Model) -> None:
        """Refuse a model that the options rule out, by ``--channels`` or because it cannot learn."""
        asked = () if fits_itself(model) else self._config.source.channels
        missing = [name for name in model.manifest.channels if name not in asked]
        if asked and missing:
            raise SettingsError(f"The model needs {listing(missing)}, which --channels leaves out.", "Omit --channels.")
        if self._config.learn:
            Learner(model)  # This raises if the model cannot learn.

    def waited_s(self) -> float:
        """Return how long the candidate has been waiting to be swapped in."""
        return self._clock() - self._offered_at

    def require(self) -> Model:
        """Return the model, or raise the error that kept it from loading."""
        if self.model is None:
            assert self.error is not None
            raise self.error
        return self.model

    def accept(self, model: Model) -> None:
        """Make the candidate the model in use, after saving what the old one has learned."""
        with self._saving:
            self.save()
            self.model = model
            self._saved = model
            self._output = None
        if self.candidate is model:  # An even newer file may have taken its place.
            self.candidate = None
        logger.info("Now decoding with the new %s.", self._config.model)

    def reject(self, model: Model | None, error: RolandicError) -> None:
        """Record why a new model is not used. ``model`` is None if its file could not be loaded."""
        self.error = error
        self._refusal = error
        if model in (None, self.candidate):
            self.candidate = None
        if self.model is not None:
            logger.warning("The new model is not used. %s", error)

    def keep(self, learned: Model) -> None:
        """Adopt the decoder's copy of the model if it has learned from more trials.

        A copy that has only been fitted to a stream's montage is not kept, because the next stream may have other
        channels.
        """
        if self.model and learned.manifest.learned_trials > self.model.manifest.learned_trials:
            self.model = learned

    def save(self) -> None:
        """Save the model if it has learned since the last call. A file that was there before is never overwritten."""
        with self._saving:
            if self.model is not None and self.model is not self._saved:
                self._save(self.model)

    def _save(self, model: Model) -> None:
        try:
            if self._output is None:
                self._output = self._new_output()
            save_model(model, self._output)
            self._saved = model
            self.save_problem = None
        except RolandicError as error:
            self.save_problem = str(error)

    def _new_output(self) -> Path:
        """Choose a free name for the learned model, by default beside the original."""
        origin = self._config.model
        if is_builtin(origin):
            origin = origin.with_suffix(".rolandic")
        first = self._config.learn_output or origin.with_stem(f"{origin.stem}-learned")
        with writing(first):
            output = next_free_path(first)
        logger.info("Saving what is learned to %s.", output)
        return output
