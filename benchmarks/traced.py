"""Runs the service or the relay, and notes when each decision passes the points between the stages of its way.

Usage: traced.py OUTPUT service|relay ARGUMENT...

On Ctrl-C, the points are written to OUTPUT as JSON pairs of a name and a time on the LSL clock.
It runs as a script, because importing the package `benchmarks` would start an LSL session apart from the stream's.
"""

import json
import runpy
import sys
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from signal import SIGINT, default_int_handler, signal
from typing import Any

from rolandic.transport.lsl.liblsl import local_clock, pylsl

points: list[tuple[str, float]] = []


def trace(owner: type, method_name: str, *, on_call: str | None = None, on_return: str | None = None) -> None:
    """Wrap a method so that its calls, its returns or both are noted under these names."""
    method: Callable[..., Any] = getattr(owner, method_name)

    def traced(*arguments: Any, **keywords: Any) -> Any:
        if on_call:
            points.append((on_call, local_clock()))
        result = method(*arguments, **keywords)
        if on_return:
            points.append((on_return, local_clock()))
        return result

    setattr(owner, method_name, traced)


def run_service() -> None:
    from rolandic.cli import main
    from rolandic.decoder.engine import Engine
    from rolandic.service.live_decoder import LiveDecoder
    from rolandic.service.publisher import Publisher

    trace(LiveDecoder, "feed", on_call="pulled", on_return="message made")
    trace(Engine, "push", on_call="decoding", on_return="decoded")
    trace(Publisher, "put", on_call="publishing")
    main()


def run_relay() -> None:
    peers = Path(__file__).parent / "peers"
    sys.path.insert(0, str(peers))
    trace(pylsl.StreamInlet, "pull_chunk", on_return="pulled")
    runpy.run_path(str(peers / "relay.py"))


if __name__ == "__main__":
    output = Path(sys.argv.pop(1))
    run = {"service": run_service, "relay": run_relay}[sys.argv.pop(1)]
    signal(SIGINT, default_int_handler)  # A process that is started in the background inherits SIGINT as ignored.
    with suppress(KeyboardInterrupt, SystemExit):
        run()
    output.write_text(json.dumps(points))
