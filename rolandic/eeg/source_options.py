"""What a user can tell us about a recording or a stream."""

from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace

from rolandic.eeg.caps import CAPS, Recognised, recognise
from rolandic.eeg.channels import are_anonymous, locate_channels, normalise_name
from rolandic.eeg.column_kinds import Kind, kind_of
from rolandic.eeg.column_layout import Layout, column_kinds, lay_out, place_names, stray_columns
from rolandic.eeg.markers import matching_pattern, parse_classes
from rolandic.eeg.units import require_unit
from rolandic.errors import ChannelError, SettingsError
from rolandic.utils.limits import check_source
from rolandic.utils.text import listing, split_commas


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
    units: Sequence[str] = ()


@dataclass(frozen=True)
class SourceOptions:
    """The options of that name, and what the model that is to read the source knows."""

    classes: dict[str, str] = field(default_factory=dict)
    channels: tuple[str, ...] = ()
    channel_names: tuple[str, ...] = ()
    rate_hz: float | None = None
    unit: str | None = None
    marker_column: str | None = None
    stream: str | None = None
    cue: str | None = None
    remembered: Corrections = Corrections()
    model_channels: tuple[str, ...] = ()
    model_markers: tuple[str, ...] = ()

    @classmethod
    def parse(
        cls,
        classes: str | Mapping[str, str] | None = None,
        channels: str | Sequence[str] | None = None,
        channel_names: str | Sequence[str] | None = None,
        rate_hz: float | None = None,
        unit: str | None = None,
        marker_column: str | None = None,
        stream: str | None = None,
        cue: str | None = None,
    ) -> "SourceOptions":
        if cue not in (None, "first", "last"):
            raise SettingsError(f"--cue cannot use {cue!r}.", "Give first or last.")
        if rate_hz is not None:
            check_source("--rate", 1, rate_hz)
        return cls(
            parse_classes(classes),
            parse_names(channels, "--channels"),
            _parse_channel_names(channel_names),
            rate_hz,
            require_unit(unit) if unit else None,
            marker_column,
            stream,
            cue,
        )

    def remembering(
        self, corrections: Corrections, channels: Sequence[str], markers: Collection[str] = ()
    ) -> "SourceOptions":
        return replace(self, remembered=corrections, model_channels=tuple(channels), model_markers=tuple(markers))

    def names(self, marker: str) -> bool:
        """Whether ``--classes`` or the model gives this marker a class."""
        named = (*self.classes, *self.model_markers)
        return marker in named or matching_pattern(marker, named) is not None

    def is_marker_column(self, label: str) -> bool:
        return label.strip().casefold() == (self.marker_column or "\n").casefold()

    def settle(self, declared: Declared, clues: Clues) -> tuple[Corrections, Layout]:
        """Which names, rate and unit override those of this source, and its columns under those names."""
        past = self.remembered
        claimed = self.remembered.overrode
        known = self._recognise(declared, clues)
        labels = known.labels if known else declared.labels
        kinds, left_out = self._sort_columns(labels, clues)
        names = self.channel_names
        given = {}
        as_stored = past.names_every_column and names in ((), past.channel_names) and self._has_same_columns(declared)
        if as_stored:
            names = past.channel_names
            given = dict(enumerate(past.channel_names))
        elif names:
            given = place_names(names, kinds)
        elif past.channel_names and (are_anonymous(declared.labels) or self._has_same_electrodes(declared)):
            with suppress(ChannelError):
                given = place_names(past.channel_names, kinds)
                names = past.channel_names
        layout = lay_out(labels, kinds, given)
        notices = [_notice(known, declared, given, claimed) if known and not self.channel_names else None]
        for why, columns in left_out.items():
            if unused := [labels[column] or f"Ch{column + 1}" for column in columns if column not in given]:
                notices.append(f"Left out as {why}: {listing(unused)}.")
        layout = replace(layout, warnings=(*filter(None, notices), *layout.warnings))
        rate_hz = self.rate_hz or (past.rate_hz if declared.rate_hz in (None, claimed.rate_hz) else None)
        unit = self.unit or (past.unit if declared.unit in (None, claimed.unit) else None)
        return Corrections(names, rate_hz, unit, declared, as_stored), layout

    def _sort_columns(self, labels: Sequence[str], clues: Clues) -> tuple[list[Kind], dict[str, list[int]]]:
        """Each column's kind, and those that only a guess leaves out. One that is asked for is an electrode."""
        kinds = column_kinds(labels, clues.types, clues.units)
        needed = {*self.channels, *self.model_channels}
        for column, label in enumerate(labels):
            if self.is_marker_column(label):
                kinds[column] = Kind.TRIGGER
            elif not kinds[column].is_electrode and normalise_name(label) in needed:
                kinds[column] = Kind.EEG
        counters = [column for column in clues.counters if kinds[column] is Kind.EEG]
        kinds = [Kind.NO_VOLTAGE if column in counters else kind for column, kind in enumerate(kinds)]
        strays = [column for column in stray_columns(labels, kinds) if normalise_name(labels[column]) not in needed]
        kinds = [Kind.SPARE if column in strays else kind for column, kind in enumerate(kinds)]
        return kinds, {"counters or clocks": counters, "no electrodes, by their names": strays}

    def _recognise(self, declared: Declared, clues: Clues) -> Recognised | None:
        """The device's standard names, unless the user or the model knows the channels by their numbers."""
        past = self.remembered
        wanted = self.model_channels or self.channels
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
