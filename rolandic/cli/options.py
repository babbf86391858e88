"""Options that several commands share: single ones as annotated types, and groups of them as dataclasses."""

import threading
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from rolandic.cli.help_layout import Heading
from rolandic.cli.terminal import show

if TYPE_CHECKING:
    from rolandic.eeg.source_options import SourceOptions
    from rolandic.transport.mqtt.client import Broker
    from rolandic.web.server import Site


def option(
    name: str,
    help: str,
    metavar: str | None = None,
    *,
    env: bool = False,
    heading: Heading = Heading.GENERAL,
    **more: Any,
) -> Any:
    """Declare an option that the help lists under ``heading``. Further keywords go to `typer.Option`.

    With ``env``, an environment variable sets it too: ROLANDIC_BROKER_PORT for --broker-port, and so on.
    """
    variable = None
    if env:
        positive_name = name.split("/")[0].lstrip("-")
        variable = "ROLANDIC_" + positive_name.replace("-", "_").upper()
    return Option(name, help=help, metavar=metavar, envvar=variable, rich_help_panel=heading, **more)


stream_option = partial(option, heading=Heading.STREAM, env=True)
dataset_option = partial(option, heading=Heading.DATASET)
broker_option = partial(option, heading=Heading.BROKER, env=True)
_file_option = partial(option, heading=Heading.FILES)
_page_option = partial(option, heading=Heading.PAGE)

AsJson = Annotated[bool, option("--json", "Print JSON.")]
NoBrowser = Annotated[bool, _page_option("--no-browser", "Do not open a browser.")]
PagePort = Annotated[
    int | None, _page_option("--port", "The page's port; 0 picks a free one; default: 8765 if free.", "N", env=True)
]
PageToken = Annotated[
    str | None, _page_option("--token", "The page's access token; default: a random one if needed.", "TEXT", env=True)
]
ModelPath = Annotated[Path, Argument(metavar="MODEL", help="A model file, or builtin for the model that is included.")]
OutputModel = Annotated[Path, Option("-o", "--output", metavar="MODEL", help="The model file to write.")]
StreamName = Annotated[
    str | None,
    stream_option("--stream", "The EEG stream's name, source id or NAME@HOST; default: the only one.", "NAME"),
]
MarkersName = Annotated[
    str | None,
    stream_option("--markers", "The marker stream or trigger channel with the cues; default: detected.", "NAME"),
]
DataFolder = Annotated[Path | None, dataset_option("--data", "The folder that holds the datasets.", "DIR", env=True)]


def _source_options(env: bool) -> dict[str, Any]:
    """Declare the options of `SourceFlags`, with or without environment variables."""
    declare = partial(option, heading=Heading.SOURCE, env=env)
    return {
        "classes": declare(
            "--classes",
            "The class of each marker, as in 2=left,3=right; or the classes to use, as in left,right.",
            "MAP",
        ),
        "channels": declare("--channels", "The channels to use, as in C3,Cz,C4.", "NAMES"),
        "channel_names": declare(
            "--channel-names",
            "Name the electrodes in order, or give a cap such as biosemi64. Further electrodes are left out.",
            "NAMES",
        ),
        "rate": declare("--rate", "The sampling rate, if the source's is missing or wrong.", "HZ"),
        "unit": declare("--unit", "The unit, if the source's is missing or wrong: V, mV, uV or nV.", "UNIT"),
    }


_WITHOUT_ENV = _source_options(env=False)
_WITH_ENV = _source_options(env=True)


@dataclass
class SourceFlags:
    """The options that say how to interpret a file or a stream."""

    classes: Annotated[str | None, _WITHOUT_ENV["classes"]] = None
    channels: Annotated[str | None, _WITHOUT_ENV["channels"]] = None
    channel_names: Annotated[str | None, _WITHOUT_ENV["channel_names"]] = None
    rate: Annotated[float | None, _WITHOUT_ENV["rate"]] = None
    unit: Annotated[str | None, _WITHOUT_ENV["unit"]] = None

    def parse(self) -> "SourceOptions":
        """Check the options, and return them as the library takes them."""
        from rolandic.eeg.source_options import SourceOptions

        # The fields, including those of `FileFlags`, are in the order of that method's parameters.
        return SourceOptions.parse(*vars(self).values())


@dataclass
class FileFlags(SourceFlags):
    """`SourceFlags`, and the options that apply only to files."""

    marker_column: Annotated[
        str | None, _file_option("--marker-column", "Take cues only from this column, channel or stream.", "NAME")
    ] = None
    stream: Annotated[
        str | None,
        _file_option("--stream", "The signal to read from an XDF or OpenViBE file that has several.", "NAME"),
    ] = None
    cue: Annotated[
        str | None,
        _file_option("--cue", "If each trial is cued twice, the cue that starts it: first or last.", "WHICH"),
    ] = None


@dataclass
class LiveSourceFlags(SourceFlags):
    """`SourceFlags` with environment variables, for `serve`. Those must not affect how other commands read files."""

    classes: Annotated[str | None, _WITH_ENV["classes"]] = None
    channels: Annotated[str | None, _WITH_ENV["channels"]] = None
    channel_names: Annotated[str | None, _WITH_ENV["channel_names"]] = None
    rate: Annotated[float | None, _WITH_ENV["rate"]] = None
    unit: Annotated[str | None, _WITH_ENV["unit"]] = None


@dataclass
class BrokerFlags:
    """The options that say how to reach an MQTT broker and log in to it."""

    broker: Annotated[
        str | None, broker_option("--broker", "The broker, as in mqtt://host:1883; also mqtts, ws or wss.", "URL")
    ] = None
    username: Annotated[str | None, broker_option("--username", "The user name to log in with.", "NAME")] = None
    password_file: Annotated[
        Path | None, broker_option("--password-file", "A file with the password; or set ROLANDIC_PASSWORD.", "FILE")
    ] = None
    ca_file: Annotated[
        Path | None, broker_option("--ca-file", "The CA certificate to verify the broker's certificate with.", "FILE")
    ] = None
    cert_file: Annotated[Path | None, broker_option("--cert-file", "A client certificate.", "FILE")] = None
    key_file: Annotated[Path | None, broker_option("--key-file", "The client certificate's key.", "FILE")] = None

    def parse(self) -> "Broker":
        """Check the options, and return the broker that they name. By default it is the one on this machine."""
        from rolandic.transport.mqtt.client import parse_broker

        return parse_broker(
            self.broker or "127.0.0.1", self.username, self.password_file, self.ca_file, self.cert_file, self.key_file
        )


@dataclass
class WebFlags:
    """The options of a command that serves a page."""

    port: PagePort = None
    bind: Annotated[
        str,
        _page_option("--bind", "The address to listen on. Except on loopback, it needs a token.", "ADDRESS", env=True),
    ] = "127.0.0.1"
    token: PageToken = None
    no_browser: NoBrowser = False

    def open_site(self) -> "Site":
        """Start listening, print the page's address, and open it in a browser unless --no-browser is given."""
        import webbrowser

        from rolandic.web.server import Site

        site = Site(self.bind, self.port, self.token)
        show(f"The page is at {site.url}")
        if not self.no_browser:
            # Some browsers do not return until they are closed.
            threading.Thread(target=webbrowser.open, args=[site.url], daemon=True).start()
        return site
