from collections.abc import Callable
from contextlib import suppress
from typing import Annotated

from rolandic.cli.options import BrokerFlags, option
from rolandic.cli.terminal import tell
from rolandic.errors import SettingsError
from rolandic.utils.text import topic_level

_STUCK = (
    "error: forward was ended by force, because the display, the broker or the terminal did not answer. "
    "If a key has stayed down, press it once."
)


def command(
    broker_flags: BrokerFlags,
    keys: Annotated[
        str | None, option("--keys", "The key of each command, as in left=Left,right=Right,switch=space.", "MAP")
    ] = None,
    hold: Annotated[bool, option("--hold", "Keep a key down for as long as its command is active.")] = False,
    pause_key: Annotated[str, option("--pause-key", "With --keys: the hotkey that pauses.", "KEY")] = "ctrl+alt+p",
    osc: Annotated[list[str] | None, option("--osc", "Send OSC there; repeatable.", "HOST:PORT")] = None,
    decoder_id: Annotated[str | None, option("--id", "The decoder to follow; default: the first heard.", "ID")] = None,
    max_age: Annotated[
        float, option("--max-age", "Ignore decisions older than this.", "SECONDS", min=0.05, max=30)
    ] = 1.0,
) -> None:
    """Make other programs obey a decoder: press keys, or send OSC."""
    import asyncio

    from rolandic.cli.shutdown import run_async, run_suspendable
    from rolandic.forward.chords import parse_chord
    from rolandic.forward.forwarder import Forwarder, Output
    from rolandic.forward.keyboard import open_keyboard
    from rolandic.forward.keys import KeyOutput, parse_keys
    from rolandic.forward.osc import OscOutput
    from rolandic.forward.windows_shutdown import delaying_termination

    if keys is None and (hold or not osc):
        raise SettingsError(
            "--hold has no keys to hold." if hold else "There is nothing to forward to.",
            "Give --keys left=Left,right=Right,switch=space, or --osc 127.0.0.1:9001.",
        )
    outputs: list[Output] = [OscOutput(target) for target in osc or ()]
    keyboard = None
    if keys is not None:
        chords = parse_keys(keys)
        pause = parse_chord(pause_key, "--pause-key")
        keyboard = open_keyboard(chords.values(), pause)
        outputs.insert(0, KeyOutput(keyboard, chords, hold))
    forwarder = Forwarder(broker_flags.parse(), outputs, topic_level(decoder_id) if decoder_id else None, max_age)

    async def run(stopping: asyncio.Event) -> None:
        loop = asyncio.get_running_loop()

        def call_in_loop(function: Callable[[], None]) -> None:
            # The threads that call this outlive the loop, which refuses calls once it has closed.
            with suppress(RuntimeError):
                loop.call_soon_threadsafe(function)

        if keyboard:
            keyboard.watch(pause, lambda: call_in_loop(forwarder.toggle_pause))
            tell(f"Keys go to the window that has the focus. {pause_key} pauses.")
        with delaying_termination(lambda: call_in_loop(stopping.set)):
            await run_suspendable(stopping, forwarder.run)

    # A closed terminal must not leave a key down.
    run_async(run, also_on=("SIGHUP", "SIGQUIT", "SIGBREAK"), if_stuck=_STUCK)
