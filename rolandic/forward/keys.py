"""Turns commands and answers into key presses."""

import asyncio
import logging
from collections.abc import Callable
from typing import Protocol

from rolandic.decoder.manifest import Manifest
from rolandic.eeg.markers import SWITCH
from rolandic.errors import SettingsError
from rolandic.forward.chords import Chord, parse_chord
from rolandic.forward.keyboard import Keyboard
from rolandic.transport.mqtt.messages import AnswerMessage, CommandMessage, KeyPress, PredictionMessage, StatusMessage
from rolandic.utils.text import listing, split_commas

# How long a key stays down without --hold. A game that polls the keys once a frame could miss a shorter press.
_TAP_S = 0.08
_ARROWS = {"left": "Left", "right": "Right", "hands": "Up", "tongue": "Up", "feet": "Down"}
_REMEDIES = {
    "--keys": "Give each command one key, as in --keys left=Left,right=Right,switch=space",
    "--answers": "Give each option one key, as in --answers yes=Enter,no=Esc",
}

logger = logging.getLogger(__name__)


class Timer(Protocol):
    """A call that has been scheduled, such as asyncio's `TimerHandle`."""

    def cancel(self) -> None:
        """Keep the call from being made, if it has not been made yet."""


def parse_keys(text: str, flag: str = "--keys") -> dict[str, Chord]:
    """Read the value of ``--keys`` or ``--answers``, such as ``left=Left,right=ctrl+d``, into a chord for each name."""
    invalid = SettingsError(f"{flag} cannot use {text!r}.", _REMEDIES[flag])
    key_names: dict[str, str] = {}
    for item in split_commas(text):
        label, _, key_name = (part.strip() for part in item.rpartition("="))
        if not label or not key_name or label in key_names:
            raise invalid
        key_names[label] = key_name
    if not key_names:
        raise invalid
    return {label: parse_chord(key_name, flag) for label, key_name in key_names.items()}


def usual_keys(manifest: Manifest) -> str:
    """Return the value of ``--keys`` that gives each of a model's actions an arrow key, as far as those go round.

    A switch gets the space bar. Both kinds of command have their keys, because a calibration may change the kind.
    """
    movements = {action: manifest.movement_of(action) for action in manifest.actions if "," not in action}
    keys: dict[str, str] = {}
    for action, movement in movements.items():
        if movement in _ARROWS and _ARROWS[movement] not in keys.values():
            keys[action] = _ARROWS[movement]
    spare = [key for key in dict.fromkeys(_ARROWS.values()) if key not in keys.values()]
    keys |= zip([action for action in movements if action not in keys and action != SWITCH], spare, strict=False)
    if list(movements) == ["feet"]:
        # A calibration turns to the feet where the hands have failed, and the next one tries the hands again.
        keys |= {"left": "Left", "right": "Right"}
    return ",".join(f"{name}={key}" for name, key in (keys | {SWITCH: "space"}).items())


def _call_later(delay_s: float, callback: Callable[[], None]) -> Timer:
    return asyncio.get_running_loop().call_later(delay_s, callback)


class KeyOutput:
    """Taps the key of each command, or with ``holds`` keeps it down for as long as the command is active.

    An answer taps its option's key in ``answer_keys``. Nothing else can begin a press, and no message can name a key.
    ``call_later`` schedules the end of a tap, by default in the running event loop.
    """

    def __init__(
        self,
        keyboard: Keyboard,
        keys: dict[str, Chord],
        holds: bool,
        call_later: Callable[[float, Callable[[], None]], Timer] = _call_later,
        answer_keys: dict[str, Chord] | None = None,
    ) -> None:
        self._keyboard = keyboard
        self.keys = keys
        self.answer_keys = answer_keys or {}
        self._holds = holds
        self._call_later = call_later
        # The command that is being obeyed. It outlasts an artifact, during which its key is up.
        self._command: CommandMessage | None = None
        self._down: Chord | None = None
        # A keyboard whose layout has lost the key presses nothing.
        self._was_pressed = False
        self._end_of_tap: Timer | None = None
        self._known_commands: list[str] = []
        #: The last key that went down, and why.
        self.last_press: KeyPress | None = None

    @property
    def is_down(self) -> bool:
        """Whether the key of `last_press` is still down."""
        return self._down is not None and self._was_pressed

    def command(self, decoder_id: str, message: CommandMessage) -> None:
        """Release the last command's key, and press this command's if it has one."""
        self.let_go()
        if message.label not in self.keys:
            return
        self._command = message
        self._press(self.keys[message.label], message.label, message.timestamp)
        if not self._holds:
            self._end_of_tap = self._call_later(_TAP_S, self.let_go)

    def answer(self, decoder_id: str, message: AnswerMessage) -> None:
        """Tap the key of the answer's option, if it has one. No answer presses nothing."""
        if message.option is not None and message.option in self.answer_keys:
            self.let_go()
            self._press(self.answer_keys[message.option], message.option, message.timestamp)
            self._end_of_tap = self._call_later(_TAP_S, self.let_go)
        elif message.option is not None and self.answer_keys:
            logger.warning("The answer is %s, for which --answers has no key.", message.option)

    def prediction(self, decoder_id: str, message: PredictionMessage) -> None:
        """Keep a held key down while predictions show its command as active, and release it once they do not."""
        command = self._command
        # Predictions can arrive out of order with commands, and one from before the command says nothing about it.
        if not self._holds or command is None or message.timestamp <= command.timestamp:
            return
        if message.active == command.label:
            self._set_down(self.keys[command.label])
        elif message.label is None:
            # After an artifact such as a blink, the command may be active again without being sent a second time.
            self._set_down(None)
        else:
            self.let_go()

    def status(self, decoder_id: str, message: StatusMessage) -> None:
        """Warn of commands that have no key, whenever the decoder's list of commands changes."""
        if self.keys and message.commands and message.commands != self._known_commands:
            self._known_commands = message.commands
            keyless = [name for name in message.commands if name not in self.keys]
            if keyless:
                logger.warning("%s sends %s, for which --keys has no key.", decoder_id, listing(keyless))

    def state(self, decoder_id: str, state: str) -> None:
        """Do nothing, since no key stands for a state."""

    def let_go(self) -> None:
        """Release the key that is down and forget its command, so that no prediction presses it again."""
        if self._end_of_tap:
            self._end_of_tap.cancel()
        self._command = None
        self._set_down(None)

    def _press(self, chord: Chord, cause: str, timestamp: float) -> None:
        self._set_down(chord)
        if self._was_pressed:
            self.last_press = KeyPress(chord.text, cause, timestamp)

    def _set_down(self, chord: Chord | None) -> None:
        """Make this the only chord that is down, or with None release everything."""
        if chord == self._down:
            return
        self._keyboard.release()
        self._down = chord
        if chord:
            self._was_pressed = self._keyboard.press(chord)
