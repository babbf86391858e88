"""The sessions that the page of `rolandic run` offers for a model: the day's check, practice and calibration."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from rolandic.decoder.model import Model
from rolandic.decoder.model_file import load_model, require_model_place
from rolandic.session.calibration import Calibration
from rolandic.session.day_check.flow import DayCheck
from rolandic.session.host import Opener, Session
from rolandic.session.personal_model import successor_of
from rolandic.session.practice.flow import Practice
from rolandic.session.protocol import protocol_to_replace
from rolandic.session.run import Setup
from rolandic.session.stage import Stage
from rolandic.utils.files import next_free_path


def daily_sessions(
    model_path: Path, new_setup: Callable[[], Setup], on_calibrated: Callable[[Path], None]
) -> dict[str, Opener]:
    """Return the sessions by the names of their views. Each reads the model when it opens, since that may change.

    ``on_calibrated`` is called with the path at which a calibration has put its model into use.
    """
    output = successor_of(model_path)
    if output != model_path:
        # A model from an earlier day is not the one in use here, so nothing here may replace it.
        output = next_free_path(output)

    def load() -> tuple[Model, Setup]:
        model = load_model(model_path)
        setup = new_setup()
        return model, replace(setup, source=setup.source.remembering(model.manifest.corrections, model.channels))

    def check(stage: Stage) -> Session:
        model, setup = load()
        return Session(setup, DayCheck(stage, model))

    def practice(stage: Stage) -> Session:
        model, setup = load()
        require_model_place(output)
        return Session(setup, Practice(stage, model, model_path, output, folder=None, broker=None))

    def calibration(stage: Stage) -> Session:
        model, setup = load()
        require_model_place(output)
        protocol = protocol_to_replace(model, output, setup.source.channels)
        return Session(setup, Calibration(stage, protocol, None, lambda options: on_calibrated(output)))

    return {"check": check, "practice": practice, "calibration": calibration}
