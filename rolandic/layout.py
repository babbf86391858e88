"""Names the columns of a file or a stream."""

from collections import deque
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field

from rolandic.channels import are_anonymous, electrode, normalise_name
from rolandic.columns import Kind, is_eeg_type, kind_of
from rolandic.errors import ChannelError


@dataclass(frozen=True)
class Layout:
    """The EEG, EOG and trigger channels of a source, each with its column, and a label for every column."""

    eeg: dict[str, int]
    eog: dict[str, int]
    triggers: dict[str, int] = field(default_factory=dict)
    labels: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()


def column_kinds(labels: Sequence[str], types: Sequence[str] = (), needed: Collection[str] = ()) -> list[Kind]:
    """A column that is ``needed`` by name is an electrode, whatever it seems."""
    if not types or (not any(map(is_eeg_type, types)) and not are_anonymous(labels)):
        # Electrodes, none of them typed as EEG: the types are a library's default.
        types = [""] * len(labels)
    kinds = [kind_of(label, declared) for label, declared in zip(labels, types, strict=True)]
    return [
        Kind.EEG if not kind.is_electrode and normalise_name(label) in needed else kind
        for label, kind in zip(labels, kinds, strict=True)
    ]


def lay_out(labels: Sequence[str], kinds: Sequence[Kind] = (), given: dict[int, str] | None = None) -> Layout:
    """Where some columns are ``given`` names, the other electrodes are left out."""
    kinds = kinds or column_kinds(labels)
    found: dict[Kind, dict[str, int]] = {kind: {} for kind in Kind}
    warnings = []
    for column, (label, kind) in enumerate(zip(labels, kinds, strict=True)):
        if given and column in given:
            label, kind = given[column], kind_of(given[column])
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
        waiting, placed = deque(names), {}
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
