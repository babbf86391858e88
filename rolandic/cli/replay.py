"""`rolandic replay`: stands in for a headset, by sending recordings or simulated EEG over LSL."""

from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Annotated, Literal

from rolandic.cli.help_layout import Heading
from rolandic.cli.inputs import Inputs
from rolandic.cli.options import BrokerFlags, option
from rolandic.cli.terminal import tell

if TYPE_CHECKING:
    from rolandic.replay.faults import Faults

EXAMPLES = {
    "Send a recording again and again": "rolandic replay run3.edf --loop",
    "Simulate a person who follows the cues of `calibrate`": "rolandic replay --headset",
    "Imitate a poor wireless link": "rolandic replay run3.edf --drop 0.05 --burst 0.2",
}

_WEARER_HELP = (
    "Whose EEG to simulate. clear: each movement has a pattern of its own. switch: all movements have the same one. "
    "feet: only the feet have one. none: no movement has one."
)

_fault = partial(option, heading=Heading.FAULTS)
_playback_option = partial(option, heading=Heading.PLAYBACK)
_simulation_option = partial(option, heading=Heading.SIMULATION)


@dataclass
class FaultFlags:
    """The options that make the stream misbehave."""

    drop: Annotated[float, _fault("--drop", "Lose this share of the chunks.", "SHARE")] = 0.0
    nan: Annotated[float, _fault("--nan", "Send this share of the chunks as NaN.", "SHARE")] = 0.0
    jitter: Annotated[float, _fault("--jitter", "Timestamp and send each chunk up to this late.", "SECONDS")] = 0.0
    burst: Annotated[float, _fault("--burst", "Send this much signal at a time, as Bluetooth does.", "SECONDS")] = 0.0
    stall: Annotated[float, _fault("--stall", "Fall silent for this long every 30 s.", "SECONDS")] = 0.0
    drift: Annotated[float, _fault("--drift", "Run the clock fast by this share; negative is slow.", "SHARE")] = 0.0
    offset: Annotated[float, _fault("--offset", "Add a DC offset of this many µV.", "UV")] = 0.0
    unix_time: Annotated[bool, _fault("--unix-time", "Timestamp with Unix time instead of LSL time.")] = False
    seed: Annotated[int, _fault("--seed", "The seed of the random faults.", "N", min=0)] = 0
    lag: Annotated[float, _fault("--lag", "After 10 s, send this late, with true timestamps.", "SECONDS")] = 0.0

    def parse(self) -> "Faults":
        """Check the options, and return them as the player takes them."""
        from rolandic.replay.faults import Faults

        return Faults(
            drop=self.drop,
            nan=self.nan,
            jitter_s=self.jitter,
            burst_s=self.burst,
            stall_s=self.stall,
            drift=self.drift,
            offset_uv=self.offset,
            unix_time=self.unix_time,
            seed=self.seed,
            lag_s=self.lag,
        )


def command(
    inputs: Inputs,
    faults: FaultFlags,
    broker_flags: BrokerFlags,
    name: Annotated[
        str | None, option("--name", "The stream's name; default: rolandic-replay or rolandic-simulated.", "NAME")
    ] = None,
    speed: Annotated[float, option("--speed", "How many times faster than real time to run.", "X")] = 1.0,
    loop: Annotated[bool, _playback_option("--loop", "Start again at the end.")] = False,
    wait: Annotated[
        float, _playback_option("--wait", "How long to wait for a listener before starting.", "SECONDS", min=0)
    ] = 5.0,
    headset: Annotated[
        bool, _simulation_option("--headset", "Simulate a person who follows cues, and answers questions.")
    ] = False,
    wearer: Annotated[
        Literal["clear", "switch", "feet", "none"], _simulation_option("--wearer", _WEARER_HELP)
    ] = "clear",
    answer: Annotated[
        str | None,
        _simulation_option("--answer", "The option that they mean in questions; default: the first.", "OPTION"),
    ] = None,
) -> None:
    """Send recordings or simulated EEG over LSL, as a headset would."""
    from rolandic.cli.shutdown import stop_event
    from rolandic.replay.player import Player

    if name is None:
        is_simulated = headset or inputs.dataset == "simulated"
        name = "rolandic-simulated" if is_simulated else "rolandic-replay"
    if headset:
        from rolandic.replay.prompt_listener import PromptListener
        from rolandic.replay.simulated_headset import wear_headset

        name = name or "rolandic-simulated"
        prompts = PromptListener(broker_flags.parse(), name, answer)
        tell(f"Streaming simulated EEG as {name}, until Ctrl-C.")
        wear_headset(name, wearer, speed, prompts, stop_event())
        return
    injected = faults.parse()
    recordings = list(inputs.load(inputs.source.parse(), "E"))
    player = Player(recordings, name, speed, injected)
    stopping = stop_event()
    tell(f"Streaming as {name}, with cues on {name}-markers.")
    player.play(stopping, loop, wait)
