"""Electrode names, for files and live streams alike."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from rolandic.errors import ChannelError
from rolandic.text import listing

SENSORIMOTOR = tuple(row + column for row in ("FC", "C", "CP") for column in "531z246")

_ROWS = "N NFp Fp AFp AF AFF F FFC FFT FC FT FCC FTT C T CCP TTP CP TP CPP TPP P PPO PO POO O OI I A M"
_ROW_SPELLING = {row.upper(): row for row in _ROWS.split()}
_OLD_NAMES = {"T3": "T7", "T4": "T8", "T5": "P7", "T6": "P8"}
_ELECTRODE = re.compile(r"([A-Z]{1,3}?)(Z|(?:10|[1-9])H?)")
_DECORATION = re.compile(
    r"^EEG[\s:_.-]*|[\s_-]+(REF\d?|LE|AR|AVG?|CAR|[AM][12]|A1A2)$|\s*[(\[][U\u039cMN]?V[)\]]$|[.\s]+$"
)
_NOT_EEG = re.compile(
    r"(?<![a-z])(e[ck]g|emg|aux|acc\w*|gyro?\w*|mag|trig\w*|trg|stim?|stimulus|status|markers?|events?"
    r"|count\w*|time\w*|index|samples?|packets?|package|battery|batt|validation|analog|digital|other|misc"
    r"|resp\w*|ppg|gsr|eda|temp\w*|bio|photo|impedance|quality|interpolated|unnamed|annotations?)(?![a-z])|^[xyz]$",
    re.IGNORECASE,
)
_EEG_TYPES = ("", "eeg", "exg", "signal", "unknown", "data")


def electrode(label: str) -> str | None:
    """The 10-05 name that a label stands for: ``EEG fc5-REF`` gives ``FC5``."""
    match = _ELECTRODE.fullmatch(_DECORATION.sub("", label.strip().upper()))
    if not match or match[1] not in _ROW_SPELLING:
        return None
    name = _ROW_SPELLING[match[1]] + match[2].lower()
    return _OLD_NAMES.get(name, name)


def motor_side(label: str) -> str | None:
    """``left`` or ``right`` for an electrode over that side's motor cortex."""
    match = re.fullmatch(r"(?:FC|FCC|C|CCP|CP)([1-6])h?", electrode(label) or "")
    return ("right", "left")[int(match[1]) % 2] if match else None


def normalise_name(label: str) -> str:
    return electrode(label) or label.strip()


def channel_kind(label: str, declared_type: str = "") -> str:
    """``eeg``, ``eog`` or ``other``, from the label and the type that the source declares."""
    if "eog" in f"{label} {declared_type}".lower():
        return "eog"
    return "other" if declared_type.lower() not in _EEG_TYPES or _NOT_EEG.search(label) else "eeg"


@dataclass(frozen=True)
class Layout:
    """The EEG and EOG channels of a source, each with its column."""

    eeg: dict[str, int]
    eog: dict[str, int]
    warnings: tuple[str, ...] = ()


def lay_out(labels: Sequence[str], types: Sequence[str] = (), given_names: Sequence[str] = ()) -> Layout:
    """Name a source's columns. ``given_names`` replace the first labels and leave out the rest."""
    if len(given_names) > len(labels):
        raise ChannelError(
            f"--channel-names gives {len(given_names)} names, but the source has {len(labels)} channels.",
            "Give at most one name for each channel, in order.",
        )
    if given_names:
        labels, types = given_names, ()
    elif not any(kind.lower() in _EEG_TYPES for kind in types) and not are_anonymous(labels):
        types = ()  # electrodes, none of them typed as EEG: the types are a library's default
    found: dict[str, dict[str, int]] = {"eeg": {}, "eog": {}, "other": {}}
    warnings = []
    for column, label in enumerate(labels):
        kind = channel_kind(label, types[column] if types else "")
        name = normalise_name(label) or f"Ch{column + 1}"
        if name in found[kind] and kind != "other":
            warnings.append(f"Channel {name} appears again in column {column + 1}, now {name}-{column + 1}.")
            name = f"{name}-{column + 1}"
        found[kind][name] = column
    return Layout(found["eeg"], found["eog"], tuple(warnings))


def are_anonymous(labels: Sequence[str]) -> bool:
    """Whether the labels say next to nothing about where the electrodes are."""
    return not any(electrode(label) for label in labels)


def find_channels(wanted: Sequence[str], present: Sequence[str], source: str) -> list[int]:
    """The position of each wanted channel among those present, however either is spelt."""
    positions = locate_channels(wanted, present)
    if missing := [name for name, position in zip(wanted, positions, strict=True) if position is None]:
        raise ChannelError(
            f"{source} has no usable channel {listing(missing)}. It has {listing(present, 64)}.",
            "Name its channels with --channel-names, or train on channels that it has with --channels.",
        )
    return [position for position in positions if position is not None]


def locate_channels(wanted: Sequence[str], present: Sequence[str]) -> list[int | None]:
    """Like `find_channels`, but with None for each that is absent."""
    positions = {_key(name): index for index, name in reversed(list(enumerate(present)))}
    return [positions.get(_key(name)) for name in wanted]


def _key(name: str) -> str:
    numbered = re.fullmatch(r"(?:eeg|exg|ch|chan|channel|[\s_:#-])*0*(\d+)", name.lower())
    return numbered[1] if numbered else normalise_name(name).lower()


def default_channels(present: Sequence[str]) -> tuple[str, ...]:
    """The 21 sensorimotor channels where all are present, else every channel."""
    return SENSORIMOTOR if set(SENSORIMOTOR) <= set(present) else tuple(present)
