import gc
import threading
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

from typer import Argument

from rolandic.cli.options import BrokerFlags, LiveSourceFlags, MarkersName, StreamName, option
from rolandic.cli.terminal import start_logging
from rolandic.errors import SettingsError


@dataclass
class ServeFlags:
    """None stands for not given, so that a config file's value holds."""

    model: Annotated[
        Path | None, Argument(metavar="MODEL", envvar="ROLANDIC_MODEL", help="A model file, or builtin.")
    ] = None
    stream: StreamName = None
    markers: MarkersName = None
    id: Annotated[
        str | None, option("--id", "The <id> in rolandic/<id>/...; default: the stream's name.", "ID", True)
    ] = None
    budget: Annotated[float | None, option("--budget", "Drop decisions older than this (2).", "SECONDS", True)] = None
    clock: Annotated[
        str | None, option("--clock", "auto, or arrival to distrust the stream's stamps.", "KIND", True)
    ] = None
    learn: Annotated[bool | None, option("--learn", "Keep learning from cued trials.", env=True)] = None
    learn_output: Annotated[
        Path | None, option("--learn-output", "A new file for that; default: MODEL-learned.", "FILE", True)
    ] = None
    lsl_out: Annotated[bool | None, option("--lsl-out", "Also send probabilities and commands over LSL.", env=True)] = (
        None
    )
    signal: Annotated[
        bool | None,
        option("--signal/--no-signal", "Publish filtered EEG for the dashboard (on).", env=True, show_default=False),
    ] = None
    broker_port: Annotated[int | None, option("--broker-port", "The embedded broker's port (1883).", "N", True)] = None
    metrics_port: Annotated[
        int | None, option("--metrics-port", "Serve /metrics, /health and /ready here.", "N", True)
    ] = None
    bind: Annotated[str | None, option("--bind", "The address of those two ports (127.0.0.1).", "ADDRESS", True)] = None
    log: Annotated[Path | None, option("--log", "Append every decision to this file, as JSON Lines.", "FILE", True)] = (
        None
    )


def command(
    flags: ServeFlags,
    broker_flags: BrokerFlags,
    source: LiveSourceFlags,
    config: Annotated[Path | None, option("--config", "A TOML file of streams and models.", "FILE", True)] = None,
    json_logs: Annotated[bool, option("--json-logs", "Log as JSON.", env=True)] = False,
) -> None:
    """Decode a live stream and publish the decisions. Without --broker, one is started on loopback."""
    start_logging(json_logs)
    if bool(flags.model) == bool(config):
        raise SettingsError("serve needs either a model or --config.", "Run: rolandic serve MODEL.rolandic")
    from rolandic.transport.lsl.discovery import Discovery

    discovery = Discovery()
    threading.Thread(target=discovery.look, daemon=True).start()  # it takes 0.6 s, so overlap it with the imports

    from rolandic.cli.shutdown import run_async
    from rolandic.service.config import make_config
    from rolandic.service.run import serve
    from rolandic.utils.files import code_page_warning

    given = vars(flags) | vars(broker_flags) | vars(source)
    service = make_config({key: value for key, value in given.items() if value is not None}, config)
    warning = code_page_warning(config) if config else None
    gc.freeze()  # so that no collection ever walks the imported modules in the middle of a decision
    run_async(lambda stopping: serve(service, stopping, discovery, warning))
