"""Reads electrode names in their many spellings, and finds channels by name, in files and live streams alike."""

import re
from collections.abc import Sequence

from rolandic.errors import ChannelError
from rolandic.utils.text import listing

#: The 21 electrodes over the sensorimotor cortex, in three rows from left to right.
SENSORIMOTOR: tuple[str, ...] = (
    *("FC5", "FC3", "FC1", "FCz", "FC2", "FC4", "FC6"),
    *("C5", "C3", "C1", "Cz", "C2", "C4", "C6"),
    *("CP5", "CP3", "CP1", "CPz", "CP2", "CP4", "CP6"),
)
#: BioSemi numbers its leads in banks of this many.
BANK_SIZE = 32

# A name of the 10-05 system is one of these rows, and then a column.
_ROWS = "N NFp Fp AFp AF AFF F FFC FFT FC FT FCC FTT C T CCP TTP CP TP CPP TPP P PPO PO POO O OI I A M"
_ROW_SPELLING = {row.upper(): row for row in _ROWS.split()}
_OLD_NAMES = {"T3": "T7", "T4": "T8", "T5": "P7", "T6": "P8"}
_ELECTRODE = re.compile(r"([A-Z]{1,3}?)(Z|(?:10|[1-9])H?)")
# Recorders add these to a name: the prefix EEG, the reference, a unit in brackets, and dots as padding.
_DECORATION = re.compile(
    r"^EEG[\s:_.-]*|[\s_-]+(REF\d?|LE|AR|AVG?|CAR|[AM][12]|A1A2)$|\s*[(\[][U\u039cMN]?V[)\]]$|[.\s]+$"
)
_BANK_LABEL = re.compile(r"(?:1-)?([A-H])([1-9]|[12]\d|3[0-2])")
# These labels of leads, unlike A1, C3 or F4, are not also the names of usual electrodes.
_ONLY_IN_BANKS = re.compile(r"(?:1-)?(A([3-9]|\d\d)|[BD]\d+)")


def electrode(label: str) -> str | None:
    """Return the 10-05 name that a label stands for, or None. For example, ``EEG fc5-REF`` gives ``FC5``."""
    bare = _DECORATION.sub("", label.strip().upper())
    match = _ELECTRODE.fullmatch(bare)
    if not match or match[1] not in _ROW_SPELLING:
        return None
    name = _ROW_SPELLING[match[1]] + match[2].lower()
    return _OLD_NAMES.get(name, name)


def motor_side(label: str) -> str | None:
    """Return ``left`` or ``right`` for an electrode over that side's motor cortex, and None for any other."""
    match = re.fullmatch(r"(?:FC|FCC|C|CCP|CP)([1-6])h?", electrode(label) or "")
    if not match:
        return None
    is_odd = int(match[1]) % 2 == 1
    return "left" if is_odd else "right"


def mirror_electrode(label: str) -> str | None:
    """Return the electrode at the same place on the other side of the head, or None if the label is no electrode.

    An electrode on the midline is its own mirror image.
    """
    name = electrode(label)
    match = re.fullmatch(r"(\D+)(\d+)(h?)", name or "")
    if not match:
        return name
    row, column, half = match.groups()
    is_odd = int(column) % 2 == 1
    return f"{row}{int(column) + 1 if is_odd else int(column) - 1}{half}"


def normalise_name(label: str) -> str:
    """Return an electrode's standard name, or any other label without its surrounding spaces."""
    return electrode(label) or label.strip()


def bank_number(label: str) -> int | None:
    """Return a label's place, from 1, in BioSemi's numbering (A1 to A32, B1 to B32 and so on), or None."""
    match = _BANK_LABEL.fullmatch(label.strip())
    if not match:
        return None
    bank = ord(match[1]) - ord("A")
    return bank * BANK_SIZE + int(match[2])


def is_bank_numbering(labels: Sequence[str]) -> bool:
    """Return whether labels such as A1, C3 and F4 only number the leads, and are not the electrodes so named."""
    unambiguous = sum(bool(_ONLY_IN_BANKS.fullmatch(label.strip())) for label in labels)
    return unambiguous >= 2 and all(bank_number(label) for label in labels if electrode(label))


def are_anonymous(labels: Sequence[str]) -> bool:
    """Return whether the labels say nothing about where the electrodes are."""
    return not any(map(electrode, labels)) or is_bank_numbering(labels)


def find_channels(wanted: Sequence[str], present: Sequence[str], source: str) -> list[int]:
    """Return the position of each wanted channel among those present, however either is spelt.

    If any is absent, it raises a ChannelError that names them and the ``source``.
    """
    positions = locate_channels(wanted, present)
    missing = [name for name, position in zip(wanted, positions, strict=True) if position is None]
    if missing:
        raise ChannelError(
            f"{source} has no usable channel {listing(missing)}. It has {listing(present, 64)}.",
            "Name its channels with --channel-names, or train on channels that it has with --channels.",
        )
    return [position for position in positions if position is not None]


def locate_channels(wanted: Sequence[str], present: Sequence[str]) -> list[int | None]:
    """Return the first position of each wanted channel among those present, or None where it is absent."""
    positions: dict[str, int] = {}
    for index, name in enumerate(present):
        positions.setdefault(_matching_key(name), index)
    return [positions.get(_matching_key(name)) for name in wanted]


def _matching_key(name: str) -> str:
    """Return what two spellings of a channel have in common. ``EEG 01``, ``Ch1`` and ``1`` all give ``1``."""
    numbered = re.fullmatch(r"(?:eeg|exg|ch|chan|channel|[\s_:#-])*0*(\d+)", name.lower())
    return numbered[1] if numbered else normalise_name(name).lower()


def default_channels(present: Sequence[str]) -> tuple[str, ...]:
    """Return the channels to train on: the 21 sensorimotor ones if all are present, and otherwise every channel."""
    return SENSORIMOTOR if set(SENSORIMOTOR) <= set(present) else tuple(present)
