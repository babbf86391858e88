"""Names the columns of a file or a stream."""

import re
from collections import Counter, deque
from collections.abc import Sequence
from dataclasses import dataclass, field

from rolandic.eeg.channels import are_anonymous, electrode, normalise_name
from rolandic.eeg.column_kinds import Kind, is_eeg_type, kind_of
from rolandic.eeg.units import parse_unit
from rolandic.errors import ChannelError

_NUMBERED = re.compile(r"(?:[^\W\d_]{0,9}[\W_]{0,2}){1,2}\d+\W*(?:\w?V\W*)?")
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
    if not types or (not any(map(is_eeg_type, types)) and not are_anonymous(labels)):
        # Electrodes, none of them typed as EEG: the types are a library's default.
        types = [""] * len(labels)
    kinds = [kind_of(label, declared) for label, declared in zip(labels, types, strict=True)]
    for column in _in_other_units(units):
        if kinds[column] in (Kind.EEG, Kind.SPARE) and not electrode(labels[column]):
            kinds[column] = Kind.NO_VOLTAGE
    return kinds


def _in_other_units(units: Sequence[str]) -> list[int]:
    """Where no column is in volts, the commonest unit is the converter's own."""
    told = {column: unit for column, unit in enumerate(units) if unit.strip().lower() not in _UNTOLD_UNITS}
    others = {column: unit for column, unit in told.items() if not parse_unit(unit)}
    usual = Counter(units).most_common(1)[0][0] if told and others == told else None
    return [column for column, unit in others.items() if unit != usual]


def stray_columns(labels: Sequence[str], kinds: Sequence[Kind]) -> list[int]:
    """The few that are called by some word, among many that are named or numbered as electrodes are."""
    columns = [column for column, kind in enumerate(kinds) if kind is Kind.EEG]
    strays = [column for column in columns if not _may_name_electrode(labels[column].strip())]
    return strays if len(columns) - len(strays) >= max(2, len(strays)) else []


def _may_name_electrode(label: str) -> bool:
    return not label or bool(_NUMBERED.fullmatch(label[:40])) or any(map(electrode, re.split(r"[\W_]+", label)))


def lay_out(labels: Sequence[str], kinds: Sequence[Kind] = (), given: dict[int, str] | None = None) -> Layout:
    """Where some columns are ``given`` names, the other electrodes are left out."""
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
    """Give names to the electrodes in order, and to spare inputs only if the electrodes are too few."""
    for takers in ((Kind.EEG, Kind.EOG), (Kind.EEG, Kind.EOG, Kind.SPARE)):
        waiting = deque(names)
        placed = {}
        for column, kind in enumerate(kinds):
            if waiting and (kind in takers or kind is kind_of(waiting[0]) is Kind.TRIGGER):
                placed[column] = waiting.popleft()
            elif waiting and _holds_a_place(waiting[0], names):
                waiting.popleft()
        if not waiting:
            return placed
    if len(names) == len(kinds):
        return dict(enumerate(names))
    raise ChannelError(
        f"--channel-names gives {len(names)} names, but the source has {len(placed)} electrodes.",
        "Give at most one name for each electrode, in order. Triggers and counters need none.",
    )


def _holds_a_place(name: str, names: Sequence[str]) -> bool:
    """Whether a name was put in the list only to skip a column that is no electrode."""
    return kind_of(name) not in (Kind.EEG, Kind.EOG) or (not electrode(name) and not are_anonymous(names))
