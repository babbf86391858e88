from typing import Annotated

from rolandic.cli.options import AsJson, option
from rolandic.cli.terminal import show_json, show_table, tell


def command(
    wait: Annotated[float, option("--wait", "How long to look.", "SECONDS", min=0.1, max=600)] = 1.5,
    as_json: AsJson = False,
) -> None:
    """List the streams that LSL can see."""
    from rolandic.transport.lsl.discovery import find_streams

    found = [stream.summary() for stream in find_streams(wait)]
    if as_json:
        show_json(found)
    elif found:
        show_table(list(found[0]), ([str(value) for value in stream.values()] for stream in found))
    else:
        tell("No streams. Start the headset's LSL program or `rolandic replay`; across machines, check the firewall.")
