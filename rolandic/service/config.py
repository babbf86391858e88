"""What `serve` runs: from its options, or from a TOML file."""

from collections import Counter
from pathlib import Path
from typing import Annotated, Any, Literal

import msgspec
from msgspec import Meta, Struct

from rolandic.decoder.model_file import BUILTIN
from rolandic.eeg.source_options import SourceOptions
from rolandic.errors import SettingsError
from rolandic.transport.mqtt.client import DEFAULT_PORTS
from rolandic.transport.ports import LOOPBACK
from rolandic.utils.files import read_toml
from rolandic.utils.text import listing, topic_level

Port = Annotated[int, Meta(ge=0, le=65535)]
Budget = Annotated[float, Meta(gt=0, le=3600)]

_PATH_KEYS = ("model", "learn_output", "password_file", "ca_file", "cert_file", "key_file", "log")


class DecoderConfig(Struct, frozen=True, forbid_unknown_fields=True):
    """One stream and its model. The keys are `serve`'s options."""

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

    @property
    def topic_id(self) -> str | None:
        name = self.id or self.stream
        return topic_level(name) if name else None

    @property
    def source(self) -> SourceOptions:
        return SourceOptions.parse(self.classes, self.channels, self.channel_names, self.rate, self.unit, self.markers)


class ServiceConfig(Struct, frozen=True, forbid_unknown_fields=True):
    decoder: Annotated[list[DecoderConfig], Meta(min_length=1)]
    broker: str | None = None
    broker_port: Port = DEFAULT_PORTS["mqtt"]
    bind: str = LOOPBACK
    username: str | None = None
    password_file: Path | None = None
    ca_file: Path | None = None
    cert_file: Path | None = None
    key_file: Path | None = None
    metrics_port: Port | None = None
    log: Path | None = None


def make_config(options: dict[str, Any], file: Path | None = None) -> ServiceConfig:
    """Options override the file's top level. A decoder key there is a default for every decoder."""
    table = _rooted(read_toml(file), file.parent) if file else {"decoder": [{}]}
    table |= options
    shared = {key: table.pop(key) for key in DecoderConfig.__struct_fields__ if key in table}
    if isinstance(table.get("decoder"), list):
        table["decoder"] = [shared | each if isinstance(each, dict) else each for each in table["decoder"]]
    try:
        config = msgspec.convert(table, ServiceConfig, dec_hook=lambda kind, value: Path(value))
    except msgspec.ValidationError as error:
        raise SettingsError(
            f"{file or 'An option'} is wrong: {str(error).replace('$.', '')}.",
            "See `rolandic serve --help`; a file needs a [[decoder]] table, with a model, for each stream.",
        ) from error
    for decoder in config.decoder:
        _ = decoder.source
    _require_distinct(config.decoder)
    return config


def _rooted(table: dict[str, Any], folder: Path) -> dict[str, Any]:
    """Paths in a file count from the file's folder."""
    rooted: dict[str, Any] = {
        key: folder / Path(value).expanduser() if key in _PATH_KEYS and isinstance(value, str) else value
        for key, value in table.items()
    }
    if table.get("model") == BUILTIN and not rooted["model"].is_file():
        rooted["model"] = BUILTIN
    if isinstance(rooted.get("decoder"), list):
        rooted["decoder"] = [_rooted(each, folder) if isinstance(each, dict) else each for each in rooted["decoder"]]
    return rooted


def _require_distinct(decoders: list[DecoderConfig]) -> None:
    if len(decoders) > 1 and not all(decoder.stream for decoder in decoders):
        raise SettingsError("With several decoders, each needs its stream.", "Add `stream` to every [[decoder]].")
    names = Counter(name for each in decoders for name in (each.topic_id, each.learn_output) if name)
    if repeated := [name for name, count in names.items() if count > 1]:
        raise SettingsError(f"Two decoders share {listing(repeated)}.", "Give each its own `id` and `learn_output`.")
