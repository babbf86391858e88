"""`rolandic serve`: the service, which decodes live streams and publishes the decisions."""

import gc
import threading
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Annotated

from typer import Argument

from rolandic.cli.help_layout import Heading
from rolandic.cli.options import BrokerFlags, LiveSourceFlags, MarkersName, StreamName, option, stream_option
from rolandic.cli.terminal import start_logging
from rolandic.errors import SettingsError

EXAMPLES = {
    "Decode the only EEG stream, with the embedded broker": "rolandic serve me.rolandic",
    "Publish on your own broker": "rolandic serve me.rolandic --broker mqtt://lab.local:1883 --id me",
    "Decode several streams": "rolandic serve --config lab.toml",
}

_publishing_option = partial(option, heading=Heading.PUBLISHING, env=True)
_learning_option = partial(option, heading=Heading.LEARNING, env=True)
_monitoring_option = partial(option, heading=Heading.MONITORING, env=True)

JsonLogs = Annotated[bool, _monitoring_option("--json-logs", "Write the log on stderr as JSON.")]


@dataclass
class ServeFlags:
    """The options that a config file can also set, under these names. None lets the file's value stand.

    `run` shares them.
    """

    stream: StreamName = None
    markers: MarkersName = None
    id: Annotated[
        str | None,
        _publishing_option("--id", "The <id> in the topics rolandic/<id>/<kind>; default: the stream's name.", "ID"),
    ] = None
    budget: Annotated[
        float | None, _publishing_option("--budget", "Drop decisions that are older than this; default: 2.", "SECONDS")
    ] = None
    clock: Annotated[
        str | None,
        stream_option("--clock", "auto, or arrival to use the time of arrival in place of the timestamps.", "KIND"),
    ] = None
    learn: Annotated[bool | None, _learning_option("--learn", "Keep learning from cued trials.")] = None
    learn_output: Annotated[
        Path | None,
        _learning_option("--learn-output", "A new file for the updated model; default: MODEL-learned.", "FILE"),
    ] = None
    lsl_out: Annotated[
        bool | None, _publishing_option("--lsl-out", "Also send the probabilities and the commands over LSL.")
    ] = None
    signal: Annotated[
        bool | None,
        _publishing_option(
            "--signal/--no-signal", "Publish the filtered EEG for the page; default: on.", show_default=False
        ),
    ] = None
    ask: Annotated[
        bool | None,
        _publishing_option(
            "--ask/--no-ask", "Take questions and cues from the broker's clients; default: on.", show_default=False
        ),
    ] = None
    broker_port: Annotated[
        int | None, _publishing_option("--broker-port", "The port of the embedded broker; default: 1883.", "N")
    ] = None
    websocket: Annotated[
        bool | None,
        _publishing_option(
            "--websocket/--no-websocket", "Let web pages reach the embedded broker; default: on.", show_default=False
        ),
    ] = None
    websocket_port: Annotated[
        int | None, _publishing_option("--websocket-port", "The embedded broker's port for pages; default: 9001.", "N")
    ] = None
    allow_origin: Annotated[
        list[str] | None,
        _publishing_option("--allow-origin", "Let in pages from this site, besides localhost; repeatable.", "URL"),
    ] = None
    metrics_port: Annotated[
        int | None, _monitoring_option("--metrics-port", "Serve /metrics, /health and /ready on this port.", "N")
    ] = None
    bind: Annotated[
        str | None,
        _publishing_option(
            "--bind", "The address that the embedded broker and the metrics listen on; default: 127.0.0.1.", "ADDRESS"
        ),
    ] = None
    log: Annotated[
        Path | None, _monitoring_option("--log", "Append every decision to this file, as JSON Lines.", "FILE")
    ] = None


def command(
    flags: ServeFlags,
    broker_flags: BrokerFlags,
    source: LiveSourceFlags,
    model: Annotated[
        Path | None,
        Argument(
            metavar="MODEL", envvar="ROLANDIC_MODEL", help="A model file, or builtin. Leave it out with --config."
        ),
    ] = None,
    config: Annotated[Path | None, option("--config", "A TOML file of streams and models.", "FILE", env=True)] = None,
    json_logs: JsonLogs = False,
) -> None:
    """Decode a live stream, and publish the decisions over MQTT.

    Without --broker, it starts an embedded broker on loopback.
    """
    start_logging(json_logs)
    if bool(model) == bool(config):
        raise SettingsError("serve needs either a model or --config.", "Run: rolandic serve MODEL.rolandic")
    from rolandic.service.allocator import share_one_heap
    from rolandic.transport.lsl.discovery import Discovery

    share_one_heap()
    # The first search for streams takes 0.6 s, so it runs while the other modules are imported.
    discovery = Discovery()
    threading.Thread(target=discovery.look, daemon=True).start()

    from rolandic.cli.shutdown import run_async
    from rolandic.service.config import make_config
    from rolandic.service.run import serve
    from rolandic.utils.files import code_page_warning

    values = {"model": model} | vars(flags) | vars(broker_flags) | vars(source)
    given = {key: value for key, value in values.items() if value is not None}
    service = make_config(given, config)
    warning = code_page_warning(config) if config else None
    # Hide the imported modules from the garbage collector, so that it never walks them in the middle of a decision.
    gc.freeze()
    run_async(lambda stopping: serve(service, stopping, discovery, warning))
