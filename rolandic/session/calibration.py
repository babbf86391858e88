"""The calibration: cued trials with feedback, a stretch of idling, the verdict, and then the practice game."""

import asyncio
import logging
from collections.abc import Callable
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
from rolandic.session.model_choice import ModelChoice
from rolandic.session.personal_model import fit_person, read_own, with_corrections, with_movements
from rolandic.session.practice.flow import Practice
from rolandic.session.practice.history import usual_folder
from rolandic.session.protocol import Protocol, Task
from rolandic.session.stage import Stage
from rolandic.session.verdict import judge
from rolandic.transport.mqtt.client import Broker
from rolandic.utils.text import listing, shell_words

#: Unless the recipe says otherwise, training uses at most this much of each trial's imagery.
_LONGEST_TRIAL_S = 5.0
#: The name of the class, and also of the page's request to try it.
_FEET = "feet"
#: The feet get this many times the trials of one class of the first task.
_FEET_TRIALS_FACTOR = 1.5

logger = logging.getLogger(__name__)


@dataclass
class _Part:
    """A task, and how far the person has come with it."""

    task: Task
    #: There is more than one recording if the task was interrupted, as by a lost stream.
    recordings: list[Path] = field(default_factory=list)
    trials_shown: int = 0
    is_recorded: bool = False
    training: Training | None = None


class Calibration:
    """The activity of `rolandic calibrate`: records a person's imagery, trains a model, and says how well it works.

    A calibration has one part, the protocol's task. If the verdict on that is not good, the person may add a second
    part with imagery of the feet. All progress is kept in this object, so `run` resumes after a lost stream.

    ``broker`` is where the game publishes its commands. The feedback during the cues never goes there. ``remember``
    is called with `Connection.reading_options` whenever a model has been saved as the protocol's output.
    """

    def __init__(
        self,
        stage: Stage,
        protocol: Protocol,
        broker: Broker | None,
        remember: Callable[[dict[str, str | float]], None] = lambda options: None,
    ) -> None:
        self._stage = stage
        self._protocol = protocol
        self._broker = broker
        self._remember = remember
        self._reading_options: dict[str, str | float] = {}
        stage.update(imagery_s=protocol.imagery_s, rest_s=protocol.rest_s, idle_s=protocol.idle_s)
        self._reset()

    def _reset(self) -> None:
        """Forget all progress, and prepare the protocol's task. Files that were saved stay."""
        self._parts: list[_Part] = []
        self._idle_recordings: list[Path] = []
        self._idled_s = 0.0
        self._model: Model | None = None
        self._choice = ModelChoice(self._protocol.output, lambda: self._remember(self._reading_options))
        self._practice: Practice | None = None
        self._add_part(self._protocol.task)

    def _add_part(self, task: Task) -> None:
        """Make this the task in hand, and send the page its schedule of cues."""
        self._parts.append(_Part(task))
        self._model = None
        schedule = task.schedule(self._protocol.seed)
        renamed = {name: movement for movement, name in self._protocol.renamed_movements.items()}
        movements = {name: renamed.get(name, name) for name in task.classes}
        self._stage.update(classes=task.classes, movements=movements, schedule=schedule, shown=0, game=None)
        self._stage.update(fewest=task.fewest_trials, block_ends=task.block_ends, feedback=None)

    @property
    def is_under_way(self) -> bool:
        """Whether any trial has been recorded."""
        return bool(self._parts[0].trials_shown)

    def admit(self, connection: Connection) -> None:
        """Raise if the stream lacks the electrodes that the prior needs, or during the game those of the model."""
        if self._practice:
            self._practice.admit(connection)
            return
        prior = self._protocol.recipe.prior
        if prior and len(set(prior.channels) & set(connection.electrodes)) < 2:
            raise ChannelError(
                f"The prior needs two of {listing(prior.channels)}.", "Name the electrodes, or leave out --prior."
            )

    async def run(self, connection: Connection) -> None:
        """Go through the steps that are still to do, and return when the person asks to calibrate again."""
        while True:
            if self._practice:
                await self._practice.run(connection)
                if not self._choice.is_open:
                    break
                self._model = self._practice.model
                self._practice = None
            if not self._parts[-1].is_recorded:
                await self._record_cues(connection, self._parts[-1])
            if self._idled_s < self._protocol.idle_s:
                await self._record_idling(connection)
            if not self._model:
                self._model = await self._train_and_judge(connection)
            action = await self._show_verdict()
            if action == _FEET:
                trials = ceil(_FEET_TRIALS_FACTOR * self._protocol.task.trials_per_class)
                self._add_part(Task((_FEET,), trials))
            elif action == "adopt":
                self._choice.adopt()
            elif action == "try":
                self._practice = self._practice_with(self._model)
            else:
                break
        self._reset()

    def _practice_with(self, model: Model) -> Practice:
        """Return the game with the new model. While the choice between two models is open, it leads back to that."""
        path = self._choice.path
        assert path is not None
        leaving = "Back to the verdict" if self._choice.is_open else "Calibrate again"
        return Practice(self._stage, model, path, path, usual_folder(self._protocol.output), self._broker, leaving)

    async def _show_verdict(self) -> str:
        """Show the verdict and where the models are, and return the action that the person chooses next."""
        choice = self._choice
        output = str(self._protocol.output)
        self._stage.update(
            step="verdict",
            model=str(choice.path),
            earlier=output if choice.is_open else None,
            backup=str(choice.backup) if choice.backup else None,
            command=shell_words("rolandic", "run", output),
        )
        actions = ["try", "again"]
        if self._stage.state["offers_feet"]:
            actions.append(_FEET)
        if choice.is_open:
            actions.append("adopt")
        return await self._stage.wait_for(*actions)

    async def _record_cues(self, connection: Connection, part: _Part) -> None:
        """Record the stream with live feedback while the page shows the part's cues, until the page finishes."""

        def count_trial(timestamp: float, marker: str) -> None:
            if marker in part.task.classes:
                part.trials_shown += 1
            self._stage.update(shown=part.trials_shown)

        path = self._protocol.new_recording_path()
        async with decoding(connection, "feedback.rolandic", None) as feedback:
            self._start_feedback(connection, feedback, part.task)
            with connection.recording(path, part.task.classes, count_trial):
                part.recordings.append(path)
                self._stage.update(step="cues")
                await self._follow_blocks(connection, feedback, part)
                await connection.await_last_samples()
        part.is_recorded = True

    async def _follow_blocks(self, connection: Connection, feedback: Decoding, part: _Part) -> None:
        """Refit the feedback's model when the page ends a block, and return when it finishes the cues.

        The cues go on during a fit. Both requests are ignored while there are too few trials to train on.
        """
        refitting: asyncio.Task[None] | None = None
        try:
            while True:
                action = await connection.wait_for("refit", "finish")
                if part.trials_shown < part.task.fewest_trials:
                    continue
                if action == "finish":
                    return
                if refitting is None or refitting.done():
                    refitting = asyncio.create_task(self._refit(feedback, part))
        finally:
            if refitting:
                refitting.cancel()

    def _start_feedback(self, connection: Connection, feedback: Decoding, task: Task) -> None:
        """Give feedback from the prior or the built-in model, if that suits the task's classes and the electrodes."""
        model = self._protocol.recipe.prior or load_model(BUILTIN)
        origin = None
        with suppress(ChannelError):
            model = fitted_to(model, connection.electrodes, "The stream")
            if set(task.classes) <= set(model.classes) and set(model.channels) <= set(connection.electrodes):
                feedback.use(model)
                origin = "others"
        self._stage.update(feedback=origin)

    async def _refit(self, feedback: Decoding, part: _Part) -> None:
        """Train on the trials so far, and give feedback from that model. A failure is only logged."""
        try:
            training = await asyncio.to_thread(self._fit, part, is_final=False)
            feedback.use(training.model)
            self._stage.update(feedback="own")
        except RolandicError as error:
            logger.warning("The feedback stays as it is. %s", error)
        except Exception:
            # Even a bug in training must not cost the person the trials that they have done.
            logger.exception("The feedback stays as it is.")

    def _fit(self, part: _Part, is_final: bool) -> Training:
        """Train on the part's recordings. Only the final fit uses the idling, and tunes if that was asked for."""
        protocol = self._protocol
        settings = protocol.recipe.settings
        recipe = protocol.recipe.with_settings(
            trial_end_s=settings.trial_end_s or min(protocol.imagery_s, _LONGEST_TRIAL_S),
            switch=settings.switch or len(part.task.classes) == 1,
        )
        if part.task is not protocol.task:
            # The prior was given for the classes of the first task, and need not know the feet.
            recipe = replace(recipe, prior=None)
        idle = read_own(self._idle_recordings) if is_final else []
        cued = read_own(part.recordings, part.task.classes)
        return fit_person(cued, idle, recipe, tune=protocol.tune and is_final)

    async def _record_idling(self, connection: Connection) -> None:
        """Record the person doing nothing, from which training sets the threshold for commands.

        The time is counted in samples, so a headset that falls silent does not shorten the recording.
        """
        path = self._protocol.new_recording_path("-idle")
        before_s = self._idled_s
        with connection.recording(path):
            self._idle_recordings.append(path)
            writer = connection.recorder.writer
            while writer and self._idled_s < self._protocol.idle_s:
                self._stage.update(step="idle", idled_s=self._idled_s)
                await connection.next_request()
                self._idled_s = before_s + writer.samples / connection.recorder.source.rate_hz

    async def _train_and_judge(self, connection: Connection) -> Model:
        """Train on the latest part, save the best model of all the parts, and put the verdict into the page's state."""
        self._stage.update(step="training")
        protocol = self._protocol
        part = self._parts[-1]
        if not part.training:
            try:
                part.training = await asyncio.to_thread(self._fit, part, is_final=True)
            except RolandicError:
                # Training on the same recordings would fail again, so the calibration starts over.
                self._reset()
                raise
        trainings = [each.training for each in self._parts if each.training]
        model, verdict = judge(trainings, protocol.may_choose)
        model = with_corrections(model, connection.recorder.source.corrections)
        model = with_movements(model, protocol.renamed_movements)
        self._reading_options = await connection.reading_options()
        self._choice.save(model)

        has_tried_feet = any(_FEET in each.task.classes for each in self._parts)
        cued_recordings = [path for each in self._parts for path in each.recordings]
        self._stage.update(
            verdict=verdict,
            offers_feet=protocol.may_choose and verdict.level != "good" and not has_tried_feet,
            recordings=[str(path) for path in (*cued_recordings, *self._idle_recordings)],
        )
        return model
