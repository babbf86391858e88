"""Practice: play a game, see how it went, perhaps retrain, and play again."""

import asyncio
from datetime import UTC, datetime
from math import ceil
from pathlib import Path
from typing import Any

from rolandic.decoder.engine import checked_rate
from rolandic.decoder.model import Model
from rolandic.decoder.montage_fitting import fitted_to
from rolandic.decoder.quality.failed_channels import ChannelPicker
from rolandic.eeg.markers import HUSH
from rolandic.errors import RolandicError
from rolandic.session.connection import Connection
from rolandic.session.feedback import Decoding, decoding
from rolandic.session.personal_model import remembering, save_keeping
from rolandic.session.practice.history import History, Result
from rolandic.session.practice.referee import Referee
from rolandic.session.practice.retraining import retrain
from rolandic.session.protocol import Task
from rolandic.session.stage import Stage
from rolandic.session.verdict import Score
from rolandic.transport.lsl.discovery import find_streams
from rolandic.transport.lsl.liblsl import local_clock
from rolandic.transport.lsl.stream_selection import selector_of
from rolandic.transport.mqtt.client import Broker
from rolandic.transport.mqtt.messages import CommandMessage, Message
from rolandic.utils.text import shell_words

_TARGETS = 12
_TARGETS_BETWEEN_HUSHES = 4
_REST_S = 3.0
_HUSH_S = 12.0
_SESSIONS_DRAWN = 30


class Practice:
    """``source`` is where the model came from, and ``output`` where a retrained one goes."""

    def __init__(
        self,
        stage: Stage,
        model: Model,
        source: Path,
        output: Path,
        folder: Path | None,
        broker: Broker | None,
        leaving: str = "Check the electrodes",
    ) -> None:
        self._stage = stage
        self._model = model
        self._source = source
        self._output = output
        self._broker = broker
        self._history = History(folder or output.with_name(f"{output.stem}-practice"))
        self._referee: Referee | None = None
        self._speed = 1.0
        manifest = model.manifest
        self._game: dict[str, Any] = {
            "classes": manifest.actions,
            "commands": manifest.command_names,
            "imagery_s": manifest.timing.trial_end_s,
            "rest_s": _REST_S,
            "hush_s": _HUSH_S,
            "leaving": leaving,
        }
        self._update()

    def _update(self, **changes: Any) -> None:
        self._game = self._game | changes | {"threshold": self._model.manifest.commands.threshold}
        self._stage.update(game=self._game)

    @property
    def is_under_way(self) -> bool:
        return False  # each session is a recording of its own

    def admit(self, connection: Connection) -> None:
        self._fitted(connection)

    def _fitted(self, connection: Connection) -> Model:
        source = connection.capture.source
        model = fitted_to(self._model, connection.electrodes, f"The stream {source.name}")
        ChannelPicker.for_model(model.manifest, connection.capture.names, f"The stream {source.name}")
        checked_rate(model, source.rate_hz)
        return model

    async def run(self, connection: Connection) -> None:
        self._speed = connection.inlet.speed
        async with decoding(connection, self._output.name, self._broker, self._take) as service:
            service.use(self._fitted(connection))
            self._update(phase="lobby", result=None, retraining=None)
            while True:
                await self._show_lobby(connection)
                action = await connection.wait_for("play", "retrain", "again")
                if action == "again":
                    return
                await (self._play(connection) if action == "play" else self._retrain(connection, service))

    async def _show_lobby(self, connection: Connection) -> None:
        sessions = self._history.sessions(connection.inlet.is_simulated)
        self._update(
            phase="lobby", history=list(sessions.values())[-_SESSIONS_DRAWN:], folder=str(self._history.folder)
        )
        self._update(may_retrain=bool(self._lessons(connection)))
        self._stage.update(step="live")
        selector = selector_of(connection.inlet.stream, await asyncio.to_thread(find_streams))
        self._update(command=shell_words("rolandic", "serve", str(self._source), "--stream", selector))

    def _lessons(self, connection: Connection) -> list[Path]:
        """The sessions to train on, if this model has played any."""
        manifest = self._model.manifest
        sessions = self._history.sessions(connection.inlet.is_simulated)
        fitting = {path: result for path, result in sessions.items() if set(result.classes) == set(manifest.actions)}
        return list(fitting) if any(each.model_created == manifest.created for each in fitting.values()) else []

    async def _play(self, connection: Connection) -> None:
        manifest = self._model.manifest
        path = self._history.new_recording_path()
        referee = self._referee = Referee(manifest.actions, manifest.timing.trial_end_s)

        def mark(stamp: float, marker: str) -> None:
            referee.mark(stamp * self._speed, marker)
            self._update(outcomes=referee.outcomes())

        try:
            with connection.recording(path, manifest.actions, mark):
                self._update(phase="playing", rounds=_rounds(manifest.actions), outcomes=[], retraining=None)
                await connection.wait_for("finish")
                await connection.await_last_samples()
        finally:
            self._referee, score = None, Score.of(referee.count(local_clock() * self._speed))
            if score.trials:
                ended = datetime.now(UTC).isoformat(timespec="seconds")
                played = manifest.actions, manifest.command_names, manifest.created, connection.inlet.is_simulated
                self._history.add(path, Result(ended, *played, **vars(score)))
        self._update(result=score if score.trials else None)

    def _take(self, message: Message) -> None:
        if self._referee and isinstance(message, CommandMessage):
            self._referee.command(message.timestamp * self._speed, message.label)
            self._update(outcomes=self._referee.outcomes())

    async def _retrain(self, connection: Connection, service: Decoding) -> None:
        self._update(phase="retraining")
        try:
            model = self._fitted(connection)
            sessions = self._lessons(connection)
            found = await asyncio.to_thread(retrain, model, sessions, self._source.parent)
            outcome = "The model stays as it is."
            if found.model:
                better = remembering(found.model, connection.capture.source.corrections)
                spare = save_keeping(better, self._output)
                self._model, self._source = better, self._output
                service.use(better)
                outcome = f"The new model is saved as {self._output}{f', and the old one as {spare}' if spare else ''}."
        except RolandicError as error:
            self._update(retraining={"is_better": False, "text": str(error)})
            return
        old, new = (f"{each.hits} hit, {each.wrong} wrong and {each.false} false" for each in (found.old, found.new))
        text = f"On {found.new.trials} trials that neither had seen, the old model gave {old}; a new one {new}."
        self._update(retraining={"is_better": found.model is not None, "text": f"{text} {outcome}"})


def _rounds(classes: tuple[str, ...]) -> list[str]:
    targets = Task(classes, max(3, ceil(_TARGETS / len(classes)))).schedule(None)
    step = _TARGETS_BETWEEN_HUSHES
    return [each for start in range(0, len(targets), step) for each in (*targets[start : start + step], HUSH)]
