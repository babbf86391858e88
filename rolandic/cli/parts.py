"""Describes Rolandic's commands as parts for the supervisor. Both `run` and the demo are made of them."""

from collections.abc import Callable, Sequence

from rolandic.supervision.supervisor import Part

#: Returns a command's arguments, without its name. It is called again for each restart.
Arguments = Callable[[], Sequence[str]]


def headset_part(arguments: Arguments) -> Part:
    """Return `rolandic headset`. A board that is off or unplugged at the start is waited for."""
    return Part("Headset", lambda: ["headset", *arguments()], ("Streaming ", " is back."), may_start_late=True)


def simulated_person_part(arguments: Arguments) -> Part:
    """Return `rolandic replay --headset`."""
    return Part("Simulated person", lambda: ["replay", "--headset", *arguments()], ("Streaming ",))


def decoder_part(arguments: Arguments, has_broker: bool) -> Part:
    """Return `rolandic serve`, which ``has_broker`` if it runs the embedded one."""
    title = "Decoder and broker" if has_broker else "Decoder"
    return Part(title, lambda: ["serve", *arguments()], (" broker is at ", "Connected to the broker"))


def output_part(arguments: Arguments, has_keys: bool) -> Part:
    """Return `rolandic forward`."""
    return Part("Keys" if has_keys else "OSC", lambda: ["forward", *arguments()], ("Listening on ",))
