"""The calibration: cues with feedback, idling, the verdict, and then the game."""

import asyncio
import logging
from contextlib import suppress
from dataclasses import dataclass, field, replace
from math import ceil
from pathlib import Path

from rolandic.decoder.model import Model
from rolandic.decoder.model_file import BUILTIN, load_model
from rolandic.decoder.montage_fitting import fitted_to
from rolandic.errors import ChannelError, RolandicError
from rolandic.models.training.train import Training
from rolandic.session.connection import Connection
from rolandic.session.feedback import Decoding, decoding
from rolandic.session.personal_model import fit_person, read_own, remembering, save_keeping, with_settings
from rolandic.session.practice.flow import Practice
from rolandic.session.protocol import Protocol, Task
from rolandic.session.stage import Stage
from rolandic.session.verdict import judge
from rolandic.transport.mqtt.client import Broker
from rolandic.utils.text import listing

_LONGEST_TRIAL_S = 5.0
_FEET, _FEET_TRIALS = "feet", 1.5  # times the trials of one class

logger = logging.getLogger(__name__)


@dataclass
class _Part:
    """A task, and how far it has come."""

    task: Task
    recordings: list[Path] = field(default_factory=list)
    shown: int = 0
    is_recorded: bool = False
    training: Training | None = None


class Calibration:
    def __init__(self, stage: Stage, protocol: Protocol, broker: Broker | None) -> None:
        self._stage = stage
        self._protocol = protocol
        self._broker = broker
        stage.update(imagery_s=protocol.imagery_s, rest_s=protocol.rest_s, idle_s=protocol.idle_s)
        self._begin()

    def _begin(self) -> None:
        self._parts: list[_Part] = []
        self._idling: list[Path] = []
        self._idled_s = 0.0
        self._model: Model | None = None
        self._practice: Practice | None = None
        self._add_part(self._protocol.task)

    def _add_part(self, task: Task) -> None:
        self._parts.append(_Part(task))
        self._model, schedule = None, task.schedule(self._protocol.seed)
        self._stage.update(classes=task.classes, schedule=schedule, shown=0, game=None)
        self._stage.update(fewest=task.fewest_trials, block_ends=task.block_ends, feedback=None)

    @property
    def is_under_way(self) -> bool:
        return bool(self._parts[0].shown)

    def admit(self, connection: Connection) -> None:
        if self._practice:
            self._practice.admit(connection)
        elif (prior := self._protocol.recipe.prior) and len(set(prior.channels) & set(connection.electrodes)) < 2:
            raise ChannelError(
                f"The prior needs two of {listing(prior.channels)}.", "Name the electrodes, or leave out --prior."
            )

    async def run(self, connection: Connection) -> None:
        while not self._practice:
            if not self._parts[-1].is_recorded:
                await self._cue(connection, self._parts[-1])
            if self._idled_s < self._protocol.idle_s:
                await self._idle(connection)
            model = self._model = self._model or await self._judge(connection)
            self._stage.update(step="verdict")
            action = await self._stage.wait_for("try", "again", *[_FEET] * self._stage.state["offers_feet"])
            if action == _FEET:
                self._add_part(Task((_FEET,), ceil(_FEET_TRIALS * self._protocol.task.trials_per_class)))
            elif action == "try":
                output = self._protocol.output
                self._practice = Practice(self._stage, model, output, output, None, self._broker, "Calibrate again")
            else:
                break
        if self._practice:
            await self._practice.run(connection)
        self._begin()

    async def _cue(self, connection: Connection, part: _Part) -> None:
        def count(stamp: float, marker: str) -> None:
            part.shown += marker in part.task.classes
            self._stage.update(shown=part.shown)

        path = self._protocol.new_recording_path()
        async with decoding(connection, "feedback.rolandic", None) as feedback:
            self._start_feedback(connection, feedback, part.task)
            with connection.recording(path, part.task.classes, count):
                part.recordings.append(path)
                self._stage.update(step="cues")
                await self._follow_blocks(connection, feedback, part)
                await connection.await_last_samples()
        part.is_recorded = True

    async def _follow_blocks(self, connection: Connection, feedback: Decoding, part: _Part) -> None:
        """The cues go on while a block is being fitted."""
        refitting: asyncio.Task[None] | None = None
        try:
            while True:
                action = await connection.wait_for("refit", "finish")
                if part.shown < part.task.fewest_trials:
                    continue
                if action == "finish":
                    return
                if refitting is None or refitting.done():
                    refitting = asyncio.create_task(self._refit(feedback, part))
        finally:
            if refitting:
                refitting.cancel()

    def _start_feedback(self, connection: Connection, feedback: Decoding, task: Task) -> None:
        model = self._protocol.recipe.prior or load_model(BUILTIN)
        origin = None
        with suppress(ChannelError):
            model = fitted_to(model, connection.electrodes, "The stream")
            if set(task.classes) <= set(model.classes) and set(model.channels) <= set(connection.electrodes):
                feedback.use(model)
                origin = "others"
        self._stage.update(feedback=origin)

    async def _refit(self, feedback: Decoding, part: _Part) -> None:
        try:
            feedback.use((await asyncio.to_thread(self._fit, part, is_final=False)).model)
            self._stage.update(feedback="own")
        except RolandicError as error:
            logger.warning("The feedback stays as it is. %s", error)
        except Exception:  # a fault of ours must not cost the session
            logger.exception("The feedback stays as it is.")

    def _fit(self, part: _Part, is_final: bool) -> Training:
        protocol = self._protocol
        settings = self._protocol.recipe.settings
        recipe = with_settings(
            protocol.recipe,
            trial_end_s=settings.trial_end_s or min(protocol.imagery_s, _LONGEST_TRIAL_S),
            switch=settings.switch or len(part.task.classes) == 1,
        )
        if part.task is not protocol.task:
            recipe = replace(recipe, prior=None)
        idle = read_own(self._idling) if is_final else []
        return fit_person(read_own(part.recordings, part.task.classes), idle, recipe, protocol.tune and is_final)

    async def _idle(self, connection: Connection) -> None:
        """Timed by the samples, so that a silent headset shortens nothing."""
        path = self._protocol.new_recording_path("-idle")
        before_s = self._idled_s
        with connection.recording(path):
            self._idling.append(path)
            while (writer := connection.capture.writer) and self._idled_s < self._protocol.idle_s:
                self._stage.update(step="idle", idled_s=self._idled_s)
                await connection.next_request()
                self._idled_s = before_s + writer.samples / connection.capture.source.rate_hz

    async def _judge(self, connection: Connection) -> Model:
        self._stage.update(step="training")
        protocol = self._protocol
        part = self._parts[-1]
        try:
            part.training = part.training or await asyncio.to_thread(self._fit, part, is_final=True)
        except RolandicError:
            self._begin()
            raise
        model, verdict = judge([each.training for each in self._parts if each.training], protocol.may_choose)
        model = remembering(model, connection.capture.source.corrections)
        save_keeping(model, protocol.output)
        has_had_feet = any(_FEET in each.task.classes for each in self._parts)
        self._stage.update(
            verdict=verdict,
            offers_feet=protocol.may_choose and verdict.level != "good" and not has_had_feet,
            model=str(protocol.output),
            recordings=[str(path) for each in self._parts for path in each.recordings] + list(map(str, self._idling)),
        )
        return model
