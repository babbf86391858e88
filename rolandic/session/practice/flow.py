"""The practice: play a game, see how it went, perhaps retrain, and play again."""

import asyncio
from datetime import UTC, datetime
from math import ceil
from pathlib import Path
from typing import Any

from rolandic.decoder.model import Model
from rolandic.eeg.markers import HUSH
from rolandic.errors import RolandicError
from rolandic.models.training.commands.counting import CommandCount
from rolandic.session.connection import Connection
from rolandic.session.defaults import REST_S
from rolandic.session.feedback import Decoding, decoding
from rolandic.session.personal_model import fitted_to_stream, save_with_backup, with_corrections, with_movements
from rolandic.session.practice.history import History, Result, usual_folder
from rolandic.session.practice.referee import Referee
from rolandic.session.practice.retraining import Comparison, retrain
from rolandic.session.protocol import Task, renamed_movements
from rolandic.session.stage import Stage
from rolandic.session.verdict import Score
from rolandic.transport.mqtt.client import Broker
from rolandic.transport.mqtt.messages import CommandMessage, Message
from rolandic.utils.text import listing, shell_words

#: A game has at least this many targets in all, and the same number for each class.
_TARGETS = 12
_FEWEST_TARGETS_PER_CLASS = 3
_TARGETS_BETWEEN_HUSHES = 4
_HUSH_S = 12.0
#: The chart of progress shows this many of the latest sessions.
_SESSIONS_DRAWN = 30


class Practice:
    """The activity of `rolandic practice`, and the last step of a calibration.

    A game is a series of rounds. In a target the person should give the cued command, and in a hush none at all. Each
    game is recorded as a session. Between games the page shows the lobby, with the results and the offer to retrain.

    ``source`` is the file that the model came from, and ``output`` is where a retrained one goes. The sessions are kept
    in ``folder``, or with None beside ``output``. ``leaving`` is the label of the button that leaves the lobby.
    """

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
        #: The model in use, which retraining may replace.
        self.model = model
        self._source = source
        self._output = output
        self._broker = broker
        self._history = History(folder or usual_folder(output))
        self._referee: Referee | None = None
        #: Seconds of signal for each second on the clock, which is 1 except for a replay or a simulated headset.
        self._speed = 1.0
        manifest = model.manifest
        self._game: dict[str, Any] = {
            "classes": manifest.actions,
            "movements": {name: model.manifest.movement_of(name) for name in model.manifest.actions},
            "commands": manifest.command_names,
            "imagery_s": manifest.timing.trial_end_s,
            "rest_s": REST_S,
            "hush_s": _HUSH_S,
            "leaving": leaving,
        }
        self._update_game()

    def _update_game(self, **changes: Any) -> None:
        """Merge the changes into the ``game`` part of the page's state, with the present model's limits."""
        rule = self.model.manifest.commands
        self._game = self._game | changes | {"threshold": rule.threshold, "certainty": rule.needed_certainty}
        self._stage.update(game=self._game)

    @property
    def is_under_way(self) -> bool:
        """Always false: each game is a recording of its own, so there is nothing to resume."""
        return False

    def admit(self, connection: Connection) -> None:
        """Raise if the model cannot decode this stream."""
        fitted_to_stream(self.model, connection)

    async def run(self, connection: Connection) -> None:
        """Decode the stream, and play or retrain as the page asks, until the person leaves the lobby."""
        self._speed = connection.inlet.speed
        async with decoding(connection, self._output.name, self._broker, self._take_message) as decoder:
            decoder.use(fitted_to_stream(self.model, connection))
            self._update_game(phase="lobby", result=None, retraining=None)
            while True:
                await self._show_lobby(connection)
                action = await connection.wait_for("play", "retrain", "again")
                if action == "play":
                    await self._play(connection)
                elif action == "retrain":
                    await self._retrain(connection, decoder)
                else:
                    return

    async def _show_lobby(self, connection: Connection) -> None:
        """Show the earlier results, and the `rolandic serve` command that runs this model on this stream."""
        results = list(self._history.sessions(connection.inlet.is_simulated).values())
        self._update_game(phase="lobby", history=results[-_SESSIONS_DRAWN:], folder=str(self._history.folder))
        self._update_game(may_retrain=bool(self._sessions_to_train_on(connection)))
        self._stage.update(step="live")
        # The search for streams is slow, so the lobby is shown before it.
        words = ["rolandic", "serve", str(self._source)]
        for name, value in (await connection.reading_options()).items():
            words += ["--" + name.replace("_", "-"), str(value)]
        self._update_game(command=shell_words(*words))

    def _sessions_to_train_on(self, connection: Connection) -> list[Path]:
        """Return the recordings of all sessions with the model's classes, or none if this model played none of them."""
        manifest = self.model.manifest
        sessions = self._history.sessions(connection.inlet.is_simulated)
        suitable = {path: result for path, result in sessions.items() if set(result.classes) == set(manifest.actions)}
        has_played = any(result.model_created == manifest.created for result in suitable.values())
        return list(suitable) if has_played else []

    async def _play(self, connection: Connection) -> None:
        """Record and judge one game. Its result is saved even if an error cuts it short."""
        manifest = self.model.manifest
        path = self._history.new_recording_path()
        referee = Referee(manifest.actions, manifest.timing.trial_end_s)
        self._referee = referee

        def take_marker(timestamp: float, marker: str) -> None:
            referee.mark(timestamp * self._speed, marker)
            self._update_game(outcomes=referee.outcomes())

        try:
            with connection.recording(path, manifest.actions, take_marker):
                self._update_game(phase="playing", rounds=_rounds(manifest.actions), outcomes=[], retraining=None)
                await connection.wait_for("finish")
                await connection.await_last_samples()
        finally:
            self._referee = None
            score = Score.of(referee.count(self._stage.clock() * self._speed))
            if score.trials:
                result = Result(
                    ended=datetime.now(UTC).isoformat(timespec="seconds"),
                    classes=manifest.actions,
                    commands=manifest.command_names,
                    model_created=manifest.created,
                    simulated=connection.inlet.is_simulated,
                    **vars(score),
                )
                self._history.add(path, result)
        self._update_game(result=score if score.trials else None)

    def _take_message(self, message: Message) -> None:
        """Pass the decoder's commands to the referee, while a game is on."""
        if self._referee and isinstance(message, CommandMessage):
            self._referee.command(message.timestamp * self._speed, message.label)
            self._update_game(outcomes=self._referee.outcomes())

    async def _retrain(self, connection: Connection, decoder: Decoding) -> None:
        """Train on the sessions, switch to the new model if it is better, and tell the page the outcome."""
        self._update_game(phase="retraining")
        try:
            model = fitted_to_stream(self.model, connection)
            sessions = self._sessions_to_train_on(connection)
            comparison = await asyncio.to_thread(retrain, model, sessions, self._source.parent)
            if comparison.model:
                outcome = self._adopt(comparison.model, connection, decoder)
            elif comparison.new.net_share > comparison.old.net_share:
                outcome = "So small a lead may be luck, so the model stays as it is. Play more, and try again."
            else:
                outcome = "The model stays as it is."
        except RolandicError as error:
            self._update_game(retraining={"is_better": False, "text": str(error)})
            return
        text = (
            f"On {comparison.new.trials} trials that neither had seen, "
            f"the old model gave {_in_words(comparison.old)}; a new one {_in_words(comparison.new)}. {outcome} "
            f"{_describe_training(comparison)}"
        )
        self._update_game(retraining={"is_better": comparison.model is not None, "text": text})

    def _adopt(self, model: Model, connection: Connection, decoder: Decoding) -> str:
        """Save a retrained model and decode with it. Return a sentence that says where it and the old one are."""
        model = with_corrections(model, connection.recorder.source.corrections)
        model = with_movements(model, renamed_movements(self.model.manifest.markers))
        backup = save_with_backup(model, self._output)
        self.model = model
        self._source = self._output
        decoder.use(model)
        if backup:
            return f"The new model is saved as {self._output}, and the old one as {backup}."
        return f"The new model is saved as {self._output}."


def _describe_training(comparison: Comparison) -> str:
    """Say what the new model was trained on, and which of the old model's recordings were not to be had."""
    text = f"The new one was trained on {comparison.trials} trials, from {listing(comparison.trained_on)}."
    if comparison.missing:
        text += (
            f" It lacks {listing(comparison.missing)}, on which the old one was trained. "
            "To include them, put them in the model's folder unchanged."
        )
    return text


def _in_words(count: CommandCount) -> str:
    return f"{count.hits} hit, {count.wrong} wrong and {count.false} false"


def _rounds(classes: tuple[str, ...]) -> list[str]:
    """Return the markers of a game's rounds: shuffled targets, with a hush after every few and at the end."""
    targets_per_class = max(_FEWEST_TARGETS_PER_CLASS, ceil(_TARGETS / len(classes)))
    targets = Task(classes, targets_per_class).schedule(None)
    rounds = []
    for start in range(0, len(targets), _TARGETS_BETWEEN_HUSHES):
        rounds += targets[start : start + _TARGETS_BETWEEN_HUSHES]
        rounds.append(HUSH)
    return rounds
