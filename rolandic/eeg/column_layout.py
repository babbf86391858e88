"""Sorts the columns of a file or a stream into EEG, EOG and triggers, and gives each its name."""

import re
from collections import Counter, deque
from collections.abc import Sequence
from dataclasses import dataclass, field

from rolandic.eeg.channels import are_anonymous, electrode, normalise_name
from rolandic.eeg.column_kinds import Kind, is_eeg_type, kind_of
from rolandic.eeg.units import parse_unit
from rolandic.errors import ChannelError

# This matches up to two words, a number and perhaps a unit, as in "EXG Channel 3" or "Ch3 (uV)".
_NUMBERED = re.compile(r"(?:[^\W\d_]{0,9}[\W_]{0,2}){1,2}\d+\W*(?:\w?V\W*)?")
_LONGEST_NUMBERED_LABEL = 40
_UNTOLD_UNITS = ("", "n/a", "na", "none", "unknown", "-", "?")


@dataclass(frozen=True)
class Layout:
    """The EEG, EOG and trigger channels of a source, each with its column, and a label for every column."""

    eeg: dict[str, int]
    eog: dict[str, int]
    triggers: dict[str, int] = field(default_factory=dict)
    labels: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()


def column_kinds(labels: Sequence[str], types: Sequence[str] = (), units: Sequence[str] = ()) -> list[Kind]:
    """Return what each column holds, judged by its label and by any type and unit that the source declares."""
    if not types or (not any(map(is_eeg_type, types)) and not are_anonymous(labels)):
        # If the labels name electrodes but no column is typed as EEG, the types are only a library's default.
        types = [""] * len(labels)
    kinds = [kind_of(label, declared) for label, declared in zip(labels, types, strict=True)]
    for column in _in_other_units(units):
        if kinds[column] in (Kind.EEG, Kind.SPARE) and not electrode(labels[column]):
            kinds[column] = Kind.NO_VOLTAGE
    return kinds


def _in_other_units(units: Sequence[str]) -> list[int]:
    """Return the columns whose declared unit is not one of voltage.

    If no column is in volts, the most common unit is taken for the converter's own, such as counts, and is allowed.
    """
    told = {column: unit for column, unit in enumerate(units) if unit.strip().lower() not in _UNTOLD_UNITS}
    others = {column: unit for column, unit in told.items() if not parse_unit(unit)}
    converters_unit = None
    if told and others == told:
        converters_unit, _ = Counter(units).most_common(1)[0]
    return [column for column, unit in others.items() if unit != converters_unit]


def stray_columns(labels: Sequence[str], kinds: Sequence[Kind]) -> list[int]:
    """Return the EEG columns whose labels are unknown words, and so are probably not electrodes.

    There are none unless at least two columns, and at least half of them, are named or numbered like electrodes.
    """
    columns = [column for column, kind in enumerate(kinds) if kind is Kind.EEG]
    strays = [column for column in columns if not _may_name_electrode(labels[column].strip())]
    electrodes = len(columns) - len(strays)
    return strays if electrodes >= max(2, len(strays)) else []


def _may_name_electrode(label: str) -> bool:
    """Return whether a label is empty, is numbered, or has an electrode's name among its words."""
    if not label or _NUMBERED.fullmatch(label[:_LONGEST_NUMBERED_LABEL]):
        return True
    words = re.split(r"[\W_]+", label)
    return any(map(electrode, words))


def lay_out(labels: Sequence[str], kinds: Sequence[Kind] = (), given: dict[int, str] | None = None) -> Layout:
    """Return the layout of a source with these labels. A repeated name gets its column's number as a suffix.

    ``given`` maps columns to the names that the user gave them. If there are any, the other electrodes are left out.
    """
    kinds = kinds or column_kinds(labels)
    found: dict[Kind, dict[str, int]] = {kind: {} for kind in Kind}
    warnings = []
    for column, (label, kind) in enumerate(zip(labels, kinds, strict=True)):
        if given and column in given:
            label = given[column]
            kind = kind_of(given[column])
        elif given and kind.is_electrode:
            continue
        name = normalise_name(label) or f"Ch{column + 1}"
        if name in found[kind]:
            if kind.is_electrode:
                warnings.append(f"Channel {name} appears again in column {column + 1}, now {name}-{column + 1}.")
            name = f"{name}-{column + 1}"
        found[kind][name] = column
    return Layout(found[Kind.EEG], found[Kind.EOG], found[Kind.TRIGGER], tuple(labels), tuple(warnings))


def place_names(names: Sequence[str], kinds: Sequence[Kind]) -> dict[int, str]:
    """Return the column that each of the user's names belongs to, or raise ChannelError if there are too many.

    The names go to the electrodes in order, and to spare inputs too if the electrodes are too few.
    Failing that, a list with one name for every column is applied as it stands.
    """
    for named_kinds in ((Kind.EEG, Kind.EOG), (Kind.EEG, Kind.EOG, Kind.SPARE)):
        waiting = deque(names)
        placed = {}
        for column, kind in enumerate(kinds):
            if not waiting:
                break
            names_a_trigger = kind is Kind.TRIGGER and kind_of(waiting[0]) is Kind.TRIGGER
            if kind in named_kinds or names_a_trigger:
                placed[column] = waiting.popleft()
            elif _is_placeholder(waiting[0], names):
                waiting.popleft()
        if not waiting:
            return placed
    if len(names) == len(kinds):
        return dict(enumerate(names))
    raise ChannelError(
        f"--channel-names gives {len(names)} names, but the source has {len(placed)} electrodes.",
        "Give at most one name for each electrode, in order. Triggers and counters need none.",
    )


def _is_placeholder(name: str, names: Sequence[str]) -> bool:
    """Return whether a name was put in the list only to skip a column that is not an electrode."""
    if not kind_of(name).is_electrode:
        return True
    # Among real electrode names, any other word is a placeholder.
    return not electrode(name) and not are_anonymous(names)
