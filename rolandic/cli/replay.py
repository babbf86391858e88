from dataclasses import dataclass
from typing import Annotated, Literal

from rolandic.cli.inputs import Inputs
from rolandic.cli.options import option
from rolandic.cli.terminal import tell


@dataclass
class FaultFlags:
    drop: Annotated[float, option("--drop", "Fault: lose this share of the chunks.", "SHARE")] = 0.0
    nan: Annotated[float, option("--nan", "Fault: send this share of the chunks as NaN.", "SHARE")] = 0.0
    jitter: Annotated[float, option("--jitter", "Fault: stamp and send each chunk up to this late.", "SECONDS")] = 0.0
    burst: Annotated[float, option("--burst", "Fault: send this much at a time, as Bluetooth does.", "SECONDS")] = 0.0
    stall: Annotated[float, option("--stall", "Fault: fall silent this long every 30 s.", "SECONDS")] = 0.0
    drift: Annotated[float, option("--drift", "Fault: the clock gains this share; negative loses.", "SHARE")] = 0.0
    offset: Annotated[float, option("--offset", "Fault: add a DC offset.", "UV")] = 0.0
    unix_time: Annotated[bool, option("--unix-time", "Fault: stamp with Unix time.")] = False
    seed: Annotated[int, option("--seed", "Seeds the faults.", "N", min=0)] = 0
    lag: Annotated[float, option("--lag", "Fault: after 10 s, send this late, with true stamps.", "SECONDS")] = 0.0


def command(
    inputs: Inputs,
    faults: FaultFlags,
    name: Annotated[
        str | None, option("--name", "The stream's name; default: rolandic-replay or rolandic-simulated.", "NAME")
    ] = None,
    speed: Annotated[float, option("--speed", "How many times faster than real time.", "X")] = 1.0,
    loop: Annotated[bool, option("--loop", "Start again at the end.")] = False,
    wait: Annotated[
        float, option("--wait", "How long to wait for a listener before starting.", "SECONDS", min=0)
    ] = 5.0,
    headset: Annotated[
        bool, option("--headset", "Be a simulated headset that follows the cues of `calibrate`.")
    ] = False,
    wearer: Annotated[
        Literal["clear", "switch", "feet", "none"],
        option("--wearer", "With --headset: whose imagery shows for each class, only as such, of the feet, or never."),
    ] = "clear",
) -> None:
    """Send recordings, or simulated EEG, over LSL as a headset would."""
    from rolandic.cli.shutdown import stop_event
    from rolandic.replay.faults import Faults
    from rolandic.replay.player import Player

    if name is None:
        name = "rolandic-simulated" if headset or inputs.dataset == "simulated" else "rolandic-replay"
    if headset:
        from rolandic.replay.simulated_headset import wear_headset

        tell(f"Streaming simulated EEG as {name}, until Ctrl-C.")
        wear_headset(name or "rolandic-simulated", wearer, speed, stop_event())
        return
    injected = Faults(*vars(faults).values())
    player = Player(list(inputs.load(inputs.source.parse(), "E")), name, speed, injected)
    stopping = stop_event()
    tell(f"Streaming as {name}, with cues on {name}-markers.")
    player.play(stopping, loop, wait)
