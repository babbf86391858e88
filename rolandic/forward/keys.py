"""Commands as key presses."""

import asyncio
import logging

from rolandic.errors import SettingsError
from rolandic.forward.chords import Chord, parse_chord
from rolandic.forward.keyboard import Keyboard
from rolandic.transport.mqtt.messages import CommandMessage, PredictionMessage, StatusMessage
from rolandic.utils.text import listing, split_commas

_TAP_S = 0.08  # a game that looks at the keys once a frame would miss a shorter press

logger = logging.getLogger(__name__)


def parse_keys(text: str) -> dict[str, Chord]:
    pairs = [[part.strip() for part in item.rpartition("=")[::2]] for item in split_commas(text)]
    if not pairs or not all(map(all, pairs)) or len({label for label, _ in pairs}) < len(pairs):
        raise SettingsError(
            f"--keys cannot use {text!r}.", "Give each command one key, as in --keys left=Left,right=Right,switch=space"
        )
    return {label: parse_chord(key, "--keys") for label, key in pairs}


class KeyOutput:
    """Only a command presses a key, and only one from ``keys``: no message can name a key itself."""

    def __init__(self, keyboard: Keyboard, keys: dict[str, Chord], holds: bool) -> None:
        self._keyboard = keyboard
        self._keys = keys
        self._holds = holds
        self._command: CommandMessage | None = None
        self._down: Chord | None = None
        self._tap: asyncio.TimerHandle | None = None
        self._known_commands: list[str] = []

    def command(self, decoder_id: str, message: CommandMessage) -> None:
        self.let_go()
        if message.label not in self._keys:
            return
        self._command = message
        self._set_down(self._keys[message.label])
        if not self._holds:
            self._tap = asyncio.get_running_loop().call_later(_TAP_S, self.let_go)

    def prediction(self, decoder_id: str, message: PredictionMessage) -> None:
        if not (self._holds and (command := self._command) and message.timestamp > command.timestamp):
            return
        if message.active == command.label:
            self._set_down(self._keys[command.label])
        elif message.label is None:  # a blink: the command may be active again after it, and is not sent twice
            self._set_down(None)
        else:
            self.let_go()

    def status(self, decoder_id: str, message: StatusMessage) -> None:
        if message.commands and message.commands != self._known_commands:
            self._known_commands = message.commands
            if keyless := [name for name in message.commands if name not in self._keys]:
                logger.warning("%s sends %s, for which --keys has no key.", decoder_id, listing(keyless))

    def state(self, decoder_id: str, state: str) -> None:
        pass

    def let_go(self) -> None:
        if self._tap:
            self._tap.cancel()
        self._command = None
        self._set_down(None)

    def _set_down(self, chord: Chord | None) -> None:
        if chord == self._down:
            return
        self._keyboard.release()
        self._down = chord
        if chord:
            self._keyboard.press(chord)
