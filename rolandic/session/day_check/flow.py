"""Leads a person through the day's check on the page."""

import asyncio
import tempfile
from math import ceil
from pathlib import Path

from rolandic.decoder.model import Model
from rolandic.errors import RecordingError
from rolandic.session.connection import Connection
from rolandic.session.day_check.judging import DayResult, judge_day
from rolandic.session.defaults import REST_S
from rolandic.session.personal_model import fitted_to_stream, read_own
from rolandic.session.protocol import Task
from rolandic.session.stage import Stage

#: The check has at least this many trials in all, and the same number for each class.
TRIALS = 8
#: The person rests for this long before the first cue. A command in that time counts as false.
LEAD_IN_S = 15.0


class DayCheck:
    """The activity that tells whether a model still works. It gives no feedback, keeps no file and changes no model."""

    def __init__(self, stage: Stage, model: Model) -> None:
        self._stage = stage
        self._model = model
        manifest = model.manifest
        self._task = Task(manifest.actions, ceil(TRIALS / len(manifest.actions)))
        movements = {name: manifest.movement_of(name) for name in manifest.actions}
        stage.update(classes=manifest.actions, movements=movements, feedback=None)
        stage.update(imagery_s=manifest.timing.trial_end_s, rest_s=REST_S, lead_in_s=LEAD_IN_S, idle_s=0)
        self._plan()

    def _plan(self) -> None:
        """Send the page a new order of cues, all of which are needed."""
        schedule = self._task.schedule(None)
        self._stage.update(schedule=schedule, shown=0, fewest=len(schedule), block_ends=[len(schedule)])

    @property
    def is_under_way(self) -> bool:
        """Always false: a check that was interrupted begins again."""
        return False

    def admit(self, connection: Connection) -> None:
        """Raise if the model cannot decode this stream."""
        fitted_to_stream(self._model, connection)

    async def run(self, connection: Connection) -> None:
        """Record the cues, show the result, and return when the person asks to check again."""
        try:
            with tempfile.TemporaryDirectory() as folder:
                path = Path(folder) / "check.vhdr"
                await self._record(connection, path)
                self._stage.update(step="judging")
                result = await asyncio.to_thread(self._judge, path)
        finally:
            self._plan()
        self._stage.update(step="result", result=result)
        await self._stage.wait_for("again")

    async def _record(self, connection: Connection, path: Path) -> None:
        def count_trial(timestamp: float, marker: str) -> None:
            if marker in self._task.classes:
                self._stage.update(shown=self._stage.state["shown"] + 1)

        with connection.recording(path, self._task.classes, count_trial):
            self._stage.update(step="cues")
            await connection.wait_for("finish")
            await connection.await_last_samples()

    def _judge(self, path: Path) -> DayResult:
        recordings = read_own([path], self._task.classes)
        if not recordings:
            raise RecordingError("No trial of the check was recorded.", "Check that the headset is on, and try again.")
        return judge_day(self._model, recordings[0])
