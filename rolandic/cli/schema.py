"""`rolandic schema`: prints the JSON Schema of a kind of message."""

import json
from typing import Annotated

from typer import Argument

from rolandic.errors import SettingsError
from rolandic.utils.text import listing

EXAMPLES = {"Print the schema of a command": "rolandic schema command"}


def command(
    kind: Annotated[str, Argument(help="The kind of message, such as command, prediction, status or ask.")],
) -> None:
    """Print the JSON Schema of an MQTT message."""
    from rolandic.transport.mqtt.messages import PAYLOAD_TYPES, json_schema

    if kind not in PAYLOAD_TYPES:
        raise SettingsError(f"There is no message {kind!r}.", f"Choose from {listing(PAYLOAD_TYPES)}.")
    print(json.dumps(json_schema(kind), indent=2))
