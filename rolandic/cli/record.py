import threading
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from rolandic.cli.options import MarkersName, SourceFlags, StreamName, option
from rolandic.cli.terminal import show, tell
from rolandic.errors import StreamError

if TYPE_CHECKING:
    from rolandic.transport.discovery import DiscoveredStream, Discovery


def command(
    output: Annotated[Path, Option("-o", "--output", metavar="FILE", help="The BrainVision header to write, *.vhdr.")],
    source: SourceFlags,
    stream: StreamName = None,
    markers: MarkersName = None,
    duration: Annotated[
        float | None, option("--duration", "Stop after this long; default: at Ctrl-C.", "SECONDS", min=0.1)
    ] = None,
) -> None:
    """Save a stream and its markers as they come, so that a crash loses at most the last second."""
    from rolandic.cli.shutdown import stop_event
    from rolandic.recordings.brainvision import header_path
    from rolandic.service.capture import Capture
    from rolandic.transport.discovery import Discovery
    from rolandic.transport.inlets import StreamLostError
    from rolandic.transport.markerfeed import MarkerFeed

    path, options, discovery, stopping = header_path(output), source.parse(), Discovery(), stop_event()
    if not (found := _wait_for_stream(discovery, stream, stopping)):
        return
    capture = Capture(found, options)
    capture.inlet.open()
    capture.start_writing(path)
    feed = MarkerFeed(discovery, capture.inlet, markers)
    tell(f"Recording {found.name} to {path}.")
    try:
        capture.run(stopping, feed.received, (duration or float("inf")) * capture.inlet.rate_hz)
    except StreamLostError as error:
        tell(error.cause)
    finally:
        feed.stop()
        if writer := capture.writer:
            show(f"{path}: {writer.samples / capture.inlet.rate_hz:.1f} s, {writer.markers} markers")
            if feed.problem and not writer.markers:
                tell(f"warning: {feed.problem}")


def _wait_for_stream(discovery: "Discovery", name: str | None, stopping: threading.Event) -> "DiscoveredStream | None":
    from rolandic.transport.discovery import AmbiguousStreamError, choose_signal

    has_told = False
    while not stopping.is_set():
        try:
            return choose_signal(discovery.look(), name)
        except AmbiguousStreamError:
            raise
        except StreamError as error:
            if not has_told:
                tell(f"{error} Waiting.")
            has_told = True
    return None
