"""`rolandic forward`: controls other programs with a decoder's commands."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Annotated

from rolandic.cli.help_layout import Heading
from rolandic.cli.options import BrokerFlags, option
from rolandic.cli.terminal import tell
from rolandic.errors import SettingsError
from rolandic.utils.text import topic_level

if TYPE_CHECKING:
    from rolandic.forward.keyboard import Keyboard
    from rolandic.forward.keys import KeyOutput

EXAMPLES = {
    "Press the arrow keys, or the space bar for a switch": "rolandic forward --keys left=Left,right=Right,switch=space",
    "Hold a key down while its command is active": "rolandic forward --keys left=a,right=d --hold",
    "Press a key for the answer to a question": "rolandic forward --answers yes=Enter,no=Esc",
    "Send OSC to a program on this machine": "rolandic forward --osc 127.0.0.1:7400",
}

_STUCK = (
    "error: forward was ended by force, because the display, the broker or the terminal did not answer. "
    "If a key has stayed down, press it once."
)

_key_option = partial(option, heading=Heading.KEYS)


@dataclass
class OutputFlags:
    """The options that say what to do with a decoder's decisions. `run` shares them."""

    keys: Annotated[
        str | None, _key_option("--keys", "The key for each command, as in left=Left,right=Right,switch=space.", "MAP")
    ] = None
    answers: Annotated[
        str | None, _key_option("--answers", "The key for each answer to a question, as in yes=Enter,no=Esc.", "MAP")
    ] = None
    hold: Annotated[
        bool, _key_option("--hold/--no-hold", "Keep a key down while its command is active.", show_default=False)
    ] = False
    pause_key: Annotated[str, _key_option("--pause-key", "The hotkey that pauses and resumes.", "KEY")] = "ctrl+alt+p"
    osc: Annotated[list[str] | None, option("--osc", "Send OSC to this address; repeatable.", "HOST:PORT")] = None
    max_age: Annotated[float, option("--max-age", "Ignore decisions older than this.", "SECONDS", min=0.05, max=30)] = (
        1.0
    )
    paused: Annotated[
        bool, option("--paused/--no-paused", "Start paused, until the hotkey or the page resumes.", show_default=False)
    ] = False

    def open_keys(self) -> "tuple[Keyboard, KeyOutput] | None":
        """Check the keys against the system's keyboard. Return it with their output, or None if no key is named."""
        from rolandic.forward.chords import parse_chord
        from rolandic.forward.keyboard import open_keyboard
        from rolandic.forward.keys import KeyOutput, parse_keys

        if self.keys is None and self.answers is None:
            return None
        chords = {} if self.keys is None else parse_keys(self.keys)
        answer_chords = {} if self.answers is None else parse_keys(self.answers, "--answers")
        pause = parse_chord(self.pause_key, "--pause-key")
        keyboard = open_keyboard([*chords.values(), *answer_chords.values()], pause)
        return keyboard, KeyOutput(keyboard, chords, self.hold, answer_keys=answer_chords)


def command(
    broker_flags: BrokerFlags,
    flags: OutputFlags,
    decoder_id: Annotated[
        str | None, option("--id", "The decoder to follow; default: the first one that is heard from.", "ID")
    ] = None,
    no_remote: Annotated[
        bool, option("--no-remote", "Publish nothing, and let no page or other client pause or resume.")
    ] = False,
) -> None:
    """Turn a decoder's commands and answers into key presses or OSC messages."""
    import asyncio

    from rolandic.cli.shutdown import run_async, run_suspendable
    from rolandic.forward.chords import parse_chord
    from rolandic.forward.forwarder import Forwarder, Output
    from rolandic.forward.osc import OscOutput
    from rolandic.forward.reporter import Reporter
    from rolandic.forward.windows_shutdown import delaying_termination

    if flags.keys is None and (flags.hold or (flags.answers is None and not flags.osc)):
        cause = "--hold has no keys to hold." if flags.hold else "There is nothing to forward to."
        raise SettingsError(cause, "Give --keys left=Left,right=Right,switch=space, or --osc 127.0.0.1:7400.")
    outputs: list[Output] = [OscOutput(target) for target in flags.osc or ()]
    keyboard, keys = flags.open_keys() or (None, None)
    if keys:
        outputs.insert(0, keys)
    broker = broker_flags.parse()
    followed = topic_level(decoder_id) if decoder_id else None
    reporter = None if no_remote else Reporter(keys, flags.osc or (), flags.pause_key)
    forwarder = Forwarder(broker, outputs, followed, flags.max_age, reporter=reporter)
    forwarder.set_paused(flags.paused)

    async def run(stopping: asyncio.Event) -> None:
        loop = asyncio.get_running_loop()

        def call_in_loop(function: Callable[[], None]) -> None:
            # The threads that call this outlive the loop, which refuses calls once it has closed.
            with suppress(RuntimeError):
                loop.call_soon_threadsafe(function)

        if keyboard:
            keyboard.watch(parse_chord(flags.pause_key, "--pause-key"), lambda: call_in_loop(forwarder.toggle_pause))
            tell(f"Keys go to the window that has the focus. {flags.pause_key} pauses.")
        with delaying_termination(lambda: call_in_loop(stopping.set)):
            await run_suspendable(stopping, forwarder.run)

    # These further signals also stop it cleanly, so that closing the terminal leaves no key down.
    run_async(run, also_on=("SIGHUP", "SIGQUIT", "SIGBREAK"), if_stuck=_STUCK)
