"""Builds and checks the settings of `serve`, from its options and an optional TOML file."""

from collections import Counter
from pathlib import Path
from typing import Annotated, Any, Literal

import msgspec
from msgspec import Meta, Struct

from rolandic.decoder.model_file import BUILTIN
from rolandic.eeg.source_options import SourceOptions
from rolandic.errors import SettingsError
from rolandic.transport.mqtt.client import DEFAULT_PORTS
from rolandic.transport.mqtt.embedded_broker import WebAccess
from rolandic.transport.origins import parse_origin
from rolandic.transport.ports import LOOPBACK
from rolandic.utils.files import read_toml
from rolandic.utils.text import listing, topic_level

Port = Annotated[int, Meta(ge=0, le=65535)]
Budget = Annotated[float, Meta(gt=0, le=3600)]

_PATH_KEYS = ("model", "learn_output", "password_file", "ca_file", "cert_file", "key_file", "log")


class DecoderConfig(Struct, frozen=True, forbid_unknown_fields=True):
    """The settings for one stream and its model. The keys are the options of `serve`."""

    model: Path
    stream: str | None = None
    markers: str | None = None
    id: str | None = None
    classes: str | dict[str, str] | None = None
    channels: str | list[str] | None = None
    channel_names: str | list[str] | None = None
    rate: float | None = None
    unit: str | None = None
    budget: Budget = 2.0
    clock: Literal["auto", "arrival"] = "auto"
    learn: bool = False
    learn_output: Path | None = None
    lsl_out: bool = False
    signal: bool = True
    ask: bool = True

    @property
    def topic_id(self) -> str | None:
        """The decoder's level in MQTT topics, or None if it is to be named after whichever stream it finds."""
        name = self.id or self.stream
        return topic_level(name) if name else None

    @property
    def source(self) -> SourceOptions:
        """The options that say how to read the stream. Raises if one of them cannot be parsed."""
        return SourceOptions.parse(self.classes, self.channels, self.channel_names, self.rate, self.unit, self.markers)


class ServiceConfig(Struct, frozen=True, forbid_unknown_fields=True):
    """The settings of the whole service. Without a ``broker``, it runs an embedded one."""

    decoder: Annotated[list[DecoderConfig], Meta(min_length=1)]
    broker: str | None = None
    broker_port: Port = DEFAULT_PORTS["mqtt"]
    websocket: bool = True
    websocket_port: Port | None = None
    allow_origin: list[str] = []
    bind: str = LOOPBACK
    username: str | None = None
    password_file: Path | None = None
    ca_file: Path | None = None
    cert_file: Path | None = None
    key_file: Path | None = None
    metrics_port: Port | None = None
    log: Path | None = None

    @property
    def web_access(self) -> WebAccess | None:
        """How web pages may reach the embedded broker, or None if they may not. Raises if an origin is not valid."""
        origins = tuple(map(parse_origin, self.allow_origin))
        return WebAccess(self.websocket_port, origins) if self.websocket else None


def make_config(options: dict[str, Any], file: Path | None = None) -> ServiceConfig:
    """Merge the command line's options with a TOML file, and check the result.

    The options override the file's top level. A decoder's key at the top level is a default for every decoder.
    """
    table: dict[str, Any] = {"decoder": [{}]}
    if file:
        table = _resolve_paths(read_toml(file), file.parent)
    table |= options
    defaults = {key: table.pop(key) for key in DecoderConfig.__struct_fields__ if key in table}
    # Values of the wrong type are left as they are, for msgspec to report.
    if isinstance(table.get("decoder"), list):
        table["decoder"] = [defaults | each if isinstance(each, dict) else each for each in table["decoder"]]
    try:
        config = msgspec.convert(table, ServiceConfig, dec_hook=lambda kind, value: Path(value))
    except msgspec.ValidationError as error:
        raise SettingsError(
            f"{file or 'An option'} is wrong: {str(error).replace('$.', '')}.",
            "See `rolandic serve --help`; a file needs a [[decoder]] table, with a model, for each stream.",
        ) from error
    for decoder in config.decoder:
        _ = decoder.source  # Parsing reports a wrong option before the service starts.
    _require_distinct(config.decoder)
    return config


def _resolve_paths(table: dict[str, Any], folder: Path) -> dict[str, Any]:
    """Return the table with its relative paths resolved against ``folder``, where the file lies."""
    resolved = dict(table)
    for key, value in table.items():
        if key in _PATH_KEYS and isinstance(value, str):
            resolved[key] = folder / Path(value).expanduser()
    # The built-in model's name is not a path, unless a file of that name exists.
    if table.get("model") == BUILTIN and not resolved["model"].is_file():
        resolved["model"] = BUILTIN
    if isinstance(resolved.get("decoder"), list):
        resolved["decoder"] = [
            _resolve_paths(each, folder) if isinstance(each, dict) else each for each in resolved["decoder"]
        ]
    return resolved


def _require_distinct(decoders: list[DecoderConfig]) -> None:
    """Refuse decoders that would compete for a stream, a topic or an output file."""
    if len(decoders) > 1 and not all(decoder.stream for decoder in decoders):
        raise SettingsError("With several decoders, each needs its stream.", "Add `stream` to every [[decoder]].")
    uses: Counter[str | Path] = Counter()
    for decoder in decoders:
        uses.update(name for name in (decoder.topic_id, decoder.learn_output) if name)
    repeated = [name for name, count in uses.items() if count > 1]
    if repeated:
        raise SettingsError(f"Two decoders share {listing(repeated)}.", "Give each its own `id` and `learn_output`.")
