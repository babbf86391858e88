"""`rolandic streams`: lists the LSL streams on the network."""

from typing import Annotated

from rolandic.cli.options import AsJson, option
from rolandic.cli.terminal import show_json, show_table, tell

EXAMPLES = {
    "Check that the headset's stream is there": "rolandic streams",
    "Search for longer, on a slow network": "rolandic streams --wait 5",
}


def command(
    wait: Annotated[float, option("--wait", "How long to search.", "SECONDS", min=0.1, max=600)] = 1.5,
    as_json: AsJson = False,
) -> None:
    """List the LSL streams that this machine can see."""
    from rolandic.transport.lsl.discovery import find_streams

    found = [stream.summary() for stream in find_streams(wait)]
    if as_json:
        show_json(found)
    elif found:
        header = list(found[0])
        rows = [list(map(str, stream.values())) for stream in found]
        show_table(header, rows)
    else:
        tell("No streams. Start the headset's LSL program or `rolandic replay`; across machines, check the firewall.")
