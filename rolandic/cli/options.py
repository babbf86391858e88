"""Options that several commands share."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option
from typer.core import TyperCommand

if TYPE_CHECKING:
    from rolandic.eeg.source_options import SourceOptions
    from rolandic.transport.mqtt.client import Broker


def option(name: str, help: str, metavar: str | None = None, env: bool = False, **more: Any) -> Any:
    """With ``env``, ROLANDIC_<NAME> sets it too."""
    variable = "ROLANDIC_" + name.split("/")[0].lstrip("-").replace("-", "_").upper() if env else None
    return Option(name, help=help, metavar=metavar, envvar=variable, **more)


class ListsRecipes(TyperCommand):
    """Ends a command's help with the recipes. They load scikit-learn, so this waits until the help is asked for."""

    def format_epilog(self, ctx: Any, formatter: Any) -> None:
        from rolandic.models.recipes.table import families

        with formatter.section("Recipes"):
            formatter.write_dl([(", ".join(family.recipes), family.summary) for family in families()])


AsJson = Annotated[bool, option("--json", "Print JSON.")]
NoBrowser = Annotated[bool, option("--no-browser", "Do not open a browser.")]
ModelPath = Annotated[Path, Argument(metavar="MODEL", help="A model file, or builtin.")]
OutputModel = Annotated[Path, Option("-o", "--output", metavar="MODEL", help="The model file to write.")]
StreamName = Annotated[
    str | None,
    option("--stream", "The EEG stream's name, source id or NAME@HOST; default: the only one.", "NAME", True),
]
MarkersName = Annotated[
    str | None, option("--markers", "A marker stream or a trigger channel; default: found by itself.", "NAME", True)
]
DataFolder = Annotated[Path | None, option("--data", "The folder of the datasets.", "DIR", True)]


def _source_flags(env: bool) -> tuple[Any, ...]:
    return (
        option("--classes", "Marker to class, as in 2=left,3=right; or known classes, as in left,right.", "MAP", env),
        option("--channels", "The channels to use, as in C3,Cz,C4.", "NAMES", env),
        option(
            "--channel-names",
            "Names for the first electrodes, or a cap such as biosemi64; the rest are left out.",
            "NAMES",
            env,
        ),
        option("--rate", "The true sampling rate.", "HZ", env),
        option("--unit", "The true unit: V, mV, uV or nV.", "UNIT", env),
    )


_FILE = _source_flags(env=False)
_LIVE = _source_flags(env=True)


@dataclass
class SourceFlags:
    classes: Annotated[str | None, _FILE[0]] = None
    channels: Annotated[str | None, _FILE[1]] = None
    channel_names: Annotated[str | None, _FILE[2]] = None
    rate: Annotated[float | None, _FILE[3]] = None
    unit: Annotated[str | None, _FILE[4]] = None

    def parse(self) -> "SourceOptions":
        from rolandic.eeg.source_options import SourceOptions

        return SourceOptions.parse(*vars(self).values())


@dataclass
class FileFlags(SourceFlags):
    marker_column: Annotated[
        str | None, option("--marker-column", "The only column, channel or marker stream with cues.", "NAME")
    ] = None
    stream: Annotated[str | None, option("--stream", "Which signal of an XDF or OpenViBE file to read.", "NAME")] = None
    cue: Annotated[str | None, option("--cue", "Which starts a trial that is cued twice: first or last.", "WHICH")] = (
        None
    )


@dataclass
class LiveSourceFlags(SourceFlags):
    """The same with environment variables, which must not leak into the reading of files."""

    classes: Annotated[str | None, _LIVE[0]] = None
    channels: Annotated[str | None, _LIVE[1]] = None
    channel_names: Annotated[str | None, _LIVE[2]] = None
    rate: Annotated[float | None, _LIVE[3]] = None
    unit: Annotated[str | None, _LIVE[4]] = None


@dataclass
class BrokerFlags:
    broker: Annotated[str | None, option("--broker", "mqtt://host:1883 or mqtts://host:8883.", "URL", True)] = None
    username: Annotated[str | None, option("--username", "The user at the broker.", "NAME", True)] = None
    password_file: Annotated[
        Path | None, option("--password-file", "Holds the password; or set ROLANDIC_PASSWORD.", "FILE", True)
    ] = None
    ca_file: Annotated[
        Path | None, option("--ca-file", "The authority behind the broker's certificate.", "FILE", True)
    ] = None
    cert_file: Annotated[Path | None, option("--cert-file", "A client certificate.", "FILE", True)] = None
    key_file: Annotated[Path | None, option("--key-file", "The client certificate's key.", "FILE", True)] = None

    def parse(self) -> "Broker":
        from rolandic.transport.mqtt.client import parse_broker

        return parse_broker(
            self.broker or "127.0.0.1", self.username, self.password_file, self.ca_file, self.cert_file, self.key_file
        )


@dataclass
class WebFlags:
    port: Annotated[int, option("--port", "The page's port; 0 picks a free one.", "N", True)] = 8765
    bind: Annotated[
        str, option("--bind", "The address to listen on. Beyond loopback the page needs a token.", "ADDRESS", True)
    ] = "127.0.0.1"
    token: Annotated[str | None, option("--token", "That token; default: a random one.", "TEXT", True)] = None
    no_browser: NoBrowser = False
