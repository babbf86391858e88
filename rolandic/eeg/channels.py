"""Electrode names, for files and live streams alike."""

import re
from collections.abc import Sequence

from rolandic.errors import ChannelError
from rolandic.utils.text import listing

SENSORIMOTOR = tuple(row + column for row in ("FC", "C", "CP") for column in "531z246")
BANK_SIZE = 32

_ROWS = "N NFp Fp AFp AF AFF F FFC FFT FC FT FCC FTT C T CCP TTP CP TP CPP TPP P PPO PO POO O OI I A M"
_ROW_SPELLING = {row.upper(): row for row in _ROWS.split()}
_OLD_NAMES = {"T3": "T7", "T4": "T8", "T5": "P7", "T6": "P8"}
_ELECTRODE = re.compile(r"([A-Z]{1,3}?)(Z|(?:10|[1-9])H?)")
_DECORATION = re.compile(
    r"^EEG[\s:_.-]*|[\s_-]+(REF\d?|LE|AR|AVG?|CAR|[AM][12]|A1A2)$|\s*[(\[][U\u039cMN]?V[)\]]$|[.\s]+$"
)
_BANK_LABEL = re.compile(r"(?:1-)?([A-H])([1-9]|[12]\d|3[0-2])")
_ONLY_IN_BANKS = re.compile(r"(?:1-)?(A([3-9]|\d\d)|[BD]\d+)")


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


def bank_number(label: str) -> int | None:
    """The place of a label in BioSemi's numbering, A1 to A32, B1 to B32 and so on, counted from 1."""
    match = _BANK_LABEL.fullmatch(label.strip())
    return (ord(match[1]) - ord("A")) * BANK_SIZE + int(match[2]) if match else None


def is_bank_numbering(labels: Sequence[str]) -> bool:
    """Whether labels such as A1, C3 and F4 only number the leads, and are not the electrodes of those names."""
    telling = sum(bool(_ONLY_IN_BANKS.fullmatch(label.strip())) for label in labels)
    return telling >= 2 and all(bank_number(label) for label in labels if electrode(label))


def are_anonymous(labels: Sequence[str]) -> bool:
    """Whether the labels say next to nothing about where the electrodes are."""
    return not any(map(electrode, labels)) or is_bank_numbering(labels)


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
