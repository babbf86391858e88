"""Saves a calibration's model without replacing one that was there before, unless the person chooses to."""

import logging
from collections.abc import Callable
from pathlib import Path

from rolandic.decoder.model import Model
from rolandic.decoder.model_file import load_model, save_model
from rolandic.session.personal_model import save_with_backup
from rolandic.utils.files import next_free_path, writing

logger = logging.getLogger(__name__)


class ModelChoice:
    """The model of one calibration, and where it lies.

    If ``output`` is taken, the model goes beside it, so that a service which follows ``output`` keeps the old one.
    ``on_output`` is called whenever the model has been saved as ``output``.
    """

    def __init__(self, output: Path, on_output: Callable[[], None]) -> None:
        self._output = output
        self._on_output = on_output
        #: Where the new model is, once it has been saved.
        self.path: Path | None = None
        #: Where the earlier model went, once it has been replaced.
        self.backup: Path | None = None

    @property
    def is_open(self) -> bool:
        """Whether the new model waits beside an earlier one, for the person's choice."""
        return self.path not in (None, self._output)

    def save(self, model: Model) -> None:
        """Save the calibration's best model so far. Only a first model, which replaced none, is simply overwritten."""
        is_first_model = self.path == self._output and self.backup is None
        if is_first_model or not self._output.exists():
            self.path = self._output
        else:
            self.path = next_free_path(self._output.with_stem(f"{self._output.stem}-new"))
            self.backup = None
        save_model(model, self.path)
        logger.info("Saved %s.", self.path)
        if not self.is_open:
            self._on_output()

    def adopt(self) -> None:
        """Put the new model in the place of the earlier one, and keep that as a backup."""
        assert self.path is not None
        # The file is read again, because the game may have retrained the model.
        self.backup = save_with_backup(load_model(self.path), self._output)
        beside = self.path
        self.path = self._output
        self._on_output()
        with writing(beside):
            beside.unlink()
