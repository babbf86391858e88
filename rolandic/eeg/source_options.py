"""The user's options for reading a recording or a stream, and how they combine with what the source declares.

Three parties can name a source's channels, rate and unit. In order of precedence they are the user's options, the
corrections that a model remembers from training, and the source itself. `SourceOptions.settle` applies that order.
"""

import inspect
from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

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
    """The labels, rate and unit that a source declares."""

    labels: tuple[str, ...] = ()
    rate_hz: float | None = None
    unit: str | None = None


@dataclass(frozen=True)
class Corrections:
    """The channel names, rate and unit that a model's training was given, and the declarations that they overrode.

    The next source may be another device. So each correction applies only if that source declares nothing, or repeats
    the declaration that was overridden.
    """

    channel_names: tuple[str, ...] = ()
    rate_hz: float | None = None
    unit: str | None = None
    overrode: Declared = Declared()
    #: In a model that lacks this field, the names went to the first columns, triggers and counters included.
    names_every_column: bool = True


@dataclass(frozen=True)
class Clues:
    """What a source tells about its columns besides their labels. ``counters`` are those that only count up."""

    types: Sequence[str] = ()
    stream_type: str = ""
    source_id: str = ""
    counters: Sequence[int] = ()
    units: Sequence[str] = ()


@dataclass(frozen=True)
class SourceOptions:
    """The user's options for a source, and what the model that will read it knows.

    The first fields hold the command-line options of the same names. `remembering` sets the last three from a model.
    """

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
        """Check and normalise the options as a user gives them. Lists may be text with commas."""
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

    def as_keywords(self) -> dict[str, Any]:
        """Return the options that were given, as the keywords of `parse` and of `read_recording`."""
        names = list(inspect.signature(self.parse).parameters)
        return {name: getattr(self, name) for name in names if getattr(self, name)}

    def remembering(
        self, corrections: Corrections, channels: Sequence[str], markers: Collection[str] = ()
    ) -> "SourceOptions":
        """Return these options together with a model's corrections, channels and markers."""
        return replace(self, remembered=corrections, model_channels=tuple(channels), model_markers=tuple(markers))

    def names(self, marker: str) -> bool:
        """Return whether ``--classes`` or the model gives this marker a class."""
        named = (*self.classes, *self.model_markers)
        return marker in named or matching_pattern(marker, named) is not None

    def is_marker_column(self, label: str) -> bool:
        """Return whether ``--marker-column`` names the column with this label, in any case."""
        if not self.marker_column:
            return False
        return label.strip().casefold() == self.marker_column.casefold()

    def settle(self, declared: Declared, clues: Clues) -> tuple[Corrections, Layout]:
        """Return the names, rate and unit that override this source's own, and its columns under those names.

        The layout's warnings tell the user of every guess that was made.
        """
        remembered = self.remembered
        recognised = self._recognise(declared, clues)
        labels = recognised.labels if recognised else declared.labels
        kinds, left_out = self._sort_columns(labels, clues)

        names = self.channel_names
        given: dict[int, str] = {}
        names_every_column = (
            remembered.names_every_column
            and names in ((), remembered.channel_names)
            and self._has_same_columns(declared)
        )
        if names_every_column:
            names = remembered.channel_names
            given = dict(enumerate(names))
        elif names:
            given = place_names(names, kinds)
        elif remembered.channel_names and (are_anonymous(declared.labels) or self._has_same_electrodes(declared)):
            # Remembered names that do not fit this source are not used, and that is no error.
            with suppress(ChannelError):
                given = place_names(remembered.channel_names, kinds)
                names = remembered.channel_names
        layout = lay_out(labels, kinds, given)

        notices = []
        if recognised and not self.channel_names:
            notice = _recognition_notice(recognised, declared, given, remembered.overrode)
            if notice:
                notices.append(notice)
        for reason, columns in left_out.items():
            unused = [labels[column] or f"Ch{column + 1}" for column in columns if column not in given]
            if unused:
                notices.append(f"Left out as {reason}: {listing(unused)}.")
        layout = replace(layout, warnings=(*notices, *layout.warnings))

        remembered_rate_hz = remembered.rate_hz if declared.rate_hz in (None, remembered.overrode.rate_hz) else None
        remembered_unit = remembered.unit if declared.unit in (None, remembered.overrode.unit) else None
        rate_hz = self.rate_hz or remembered_rate_hz
        unit = self.unit or remembered_unit
        return Corrections(names, rate_hz, unit, declared, names_every_column), layout

    def _sort_columns(self, labels: Sequence[str], clues: Clues) -> tuple[list[Kind], dict[str, list[int]]]:
        """Return each column's kind, and the columns that were left out on a guess, by the reason.

        A column that the user or the model asks for by name counts as an electrode, whatever its label suggests.
        """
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
        """Return the device's standard names, unless the user or the model knows the channels by their numbers."""
        remembered = self.remembered
        wanted = self.model_channels or self.channels
        has_given_names = self.channel_names or remembered.channel_names
        if wanted and not has_given_names:
            all_eeg = [Kind.EEG] * len(declared.labels)
            unrecognised_names = list(lay_out(declared.labels, all_eeg).eeg)
            # A model of the first release took labels such as BioSemi's C3 as they stood.
            trained_labels = remembered.overrode.labels
            trained_on_numbers = (
                remembered.names_every_column and bool(trained_labels) and are_anonymous(trained_labels)
            )
            knows_numbers = are_anonymous(wanted) or trained_on_numbers
            if knows_numbers and None not in locate_channels(wanted, unrecognised_names):
                return None
        return recognise(declared.labels, declared.rate_hz, clues.stream_type, clues.source_id)

    def _has_same_columns(self, declared: Declared) -> bool:
        """Return whether the first columns, one for each remembered name, have the labels that they had in training."""
        count = len(self.remembered.channel_names)
        now = [normalise_name(label) for label in declared.labels[:count]]
        in_training = [normalise_name(label) for label in self.remembered.overrode.labels[:count]]
        return count > 0 and len(now) == count and now == in_training

    def _has_same_electrodes(self, declared: Declared) -> bool:
        """Return whether the first electrodes, one for each remembered name, are labelled as they were in training."""
        count = len(self.remembered.channel_names)
        return _electrode_names(declared)[:count] == _electrode_names(self.remembered.overrode)[:count]


def _electrode_names(declared: Declared) -> list[str]:
    return [normalise_name(label) for label in declared.labels if kind_of(label).is_electrode]


def _recognition_notice(
    recognised: Recognised, declared: Declared, remembered_names: dict[int, str], in_training: Declared
) -> str | None:
    """Return what to tell the user about a recognised device, given the model's names for its columns, if any."""
    if not remembered_names:
        return recognised.notice
    if declared.labels == in_training.labels:
        return None
    if all(recognised.labels[column] == name for column, name in remembered_names.items()):
        return None
    return (
        f"The model's names for unnamed channels are used, {listing(remembered_names.values(), 4)}, "
        "although this device's standard cap has others; --channel-names overrides."
    )


def _parse_channel_names(names: str | Sequence[str] | None) -> tuple[str, ...]:
    """Read ``--channel-names``, which is a list of names or the name of a cap."""
    parsed = parse_names(names, "--channel-names")
    return CAPS.get(parsed[0].lower(), parsed) if len(parsed) == 1 else parsed


def parse_names(names: str | Sequence[str] | None, option: str) -> tuple[str, ...]:
    """Return a list of channels in their standard spelling, or raise SettingsError if ``option`` names one twice."""
    if isinstance(names, str):
        names = split_commas(names)
    parsed = tuple(normalise_name(name) for name in names or ())
    if len(set(parsed)) < len(parsed):
        raise SettingsError(f"{option} names a channel twice.", "Name each channel once.")
    return parsed
