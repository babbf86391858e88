"""What a user can tell us about a recording or a stream."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace

from rolandic.caps import CAPS, Recognised, recognise
from rolandic.channels import are_anonymous, locate_channels, normalise_name
from rolandic.columns import Kind, kind_of
from rolandic.errors import ChannelError, SettingsError
from rolandic.layout import Layout, column_kinds, lay_out, place_names
from rolandic.limits import check_source
from rolandic.markers import parse_classes
from rolandic.text import listing, split_commas
from rolandic.units import require_unit


@dataclass(frozen=True)
class Declared:
    """What a source says of itself."""

    labels: tuple[str, ...] = ()
    rate_hz: float | None = None
    unit: str | None = None


@dataclass(frozen=True)
class Corrections:
    """The options that a model was trained with, and what they overrode.

    The next source may be another device, so each applies only where that source is silent or
    repeats the claim that was overridden.
    """

    channel_names: tuple[str, ...] = ()
    rate_hz: float | None = None
    unit: str | None = None
    overrode: Declared = Declared()
    #: In a model that lacks this field, the names went to the first columns, triggers and counters included.
    names_every_column: bool = True


@dataclass(frozen=True)
class Clues:
    """What else tells a source's columns apart. ``counters`` are the columns whose values only count up."""

    types: Sequence[str] = ()
    stream_type: str = ""
    source_id: str = ""
    counters: Sequence[int] = ()


@dataclass(frozen=True)
class SourceOptions:
    """``--classes``, ``--channels``, ``--channel-names``, ``--rate`` and ``--unit``."""

    classes: dict[str, str] = field(default_factory=dict)
    channels: tuple[str, ...] = ()
    channel_names: tuple[str, ...] = ()
    rate_hz: float | None = None
    unit: str | None = None
    remembered: Corrections = Corrections()
    model_channels: tuple[str, ...] = ()

    @classmethod
    def parse(
        cls,
        classes: str | Mapping[str, str] | None = None,
        channels: str | Sequence[str] | None = None,
        channel_names: str | Sequence[str] | None = None,
        rate_hz: float | None = None,
        unit: str | None = None,
    ) -> "SourceOptions":
        if rate_hz is not None:
            check_source("--rate", 1, rate_hz)
        return cls(
            parse_classes(classes),
            parse_names(channels, "--channels"),
            _parse_channel_names(channel_names),
            rate_hz,
            require_unit(unit) if unit else None,
        )

    def remembering(self, corrections: Corrections, model_channels: Sequence[str]) -> "SourceOptions":
        return replace(self, remembered=corrections, model_channels=tuple(model_channels))

    def settle(self, declared: Declared, clues: Clues) -> tuple[Corrections, Layout]:
        """Which names, rate and unit override those of this source, and its columns under those names."""
        past, claimed = self.remembered, self.remembered.overrode
        known = self._recognise(declared, clues)
        labels = known.labels if known else declared.labels
        kinds = column_kinds(labels, clues.types, (*self.channels, *self.model_channels))
        counters = [column for column in clues.counters if kinds[column] is Kind.EEG]
        kinds = [Kind.NO_VOLTAGE if column in counters else kind for column, kind in enumerate(kinds)]
        names, given = self.channel_names, {}
        as_stored = past.names_every_column and names in ((), past.channel_names) and self._has_same_columns(declared)
        if as_stored:
            names, given = past.channel_names, dict(enumerate(past.channel_names))
        elif names:
            given = place_names(names, kinds)
        elif past.channel_names and (are_anonymous(declared.labels) or self._has_same_electrodes(declared)):
            with suppress(ChannelError):
                names, given = past.channel_names, place_names(past.channel_names, kinds)
        layout = lay_out(labels, kinds, given)
        notices = [_notice(known, declared, given, claimed) if known and not self.channel_names else None]
        if counters:
            notices.append(f"Left out as counters or clocks: {listing(labels[c] or f'Ch{c + 1}' for c in counters)}.")
        layout = replace(layout, warnings=(*filter(None, notices), *layout.warnings))
        rate_hz = self.rate_hz or (past.rate_hz if declared.rate_hz in (None, claimed.rate_hz) else None)
        unit = self.unit or (past.unit if declared.unit in (None, claimed.unit) else None)
        return Corrections(names, rate_hz, unit, declared, as_stored), layout

    def _recognise(self, declared: Declared, clues: Clues) -> Recognised | None:
        """The device's standard names, unless the user or the model knows the channels by their numbers."""
        past, wanted = self.remembered, self.model_channels or self.channels
        if wanted and not (self.channel_names or past.channel_names):
            plain = list(lay_out(declared.labels, [Kind.EEG] * len(declared.labels)).eeg)
            knows_numbers = are_anonymous(wanted) or (
                past.names_every_column and bool(past.overrode.labels) and are_anonymous(past.overrode.labels)
            )
            if knows_numbers and None not in locate_channels(wanted, plain):
                return None
        return recognise(declared.labels, declared.rate_hz, clues.stream_type, clues.source_id)

    def _has_same_columns(self, declared: Declared) -> bool:
        count = len(self.remembered.channel_names)
        now, then = (list(map(normalise_name, each.labels[:count])) for each in (declared, self.remembered.overrode))
        return len(now) == count > 0 and now == then

    def _has_same_electrodes(self, declared: Declared) -> bool:
        now, then = (
            [normalise_name(label) for label in each.labels if kind_of(label).is_electrode]
            for each in (declared, self.remembered.overrode)
        )
        count = len(self.remembered.channel_names)
        return now[:count] == then[:count]


def _notice(known: Recognised, declared: Declared, remembered: dict[int, str], claimed: Declared) -> str | None:
    if not remembered:
        return known.notice
    if declared.labels == claimed.labels or all(known.labels[column] == name for column, name in remembered.items()):
        return None
    return (
        f"The model's names for unnamed channels are used, {listing(remembered.values(), 4)}, although this device's "
        "standard cap has others; --channel-names overrides."
    )


def _parse_channel_names(names: str | Sequence[str] | None) -> tuple[str, ...]:
    parsed = parse_names(names, "--channel-names")
    return CAPS.get(parsed[0].lower(), parsed) if len(parsed) == 1 else parsed


def parse_names(names: str | Sequence[str] | None, option: str) -> tuple[str, ...]:
    parsed = tuple(map(normalise_name, split_commas(names) if isinstance(names, str) else names or ()))
    if len(set(parsed)) < len(parsed):
        raise SettingsError(f"{option} names a channel twice.", "Name each channel once.")
    return parsed
