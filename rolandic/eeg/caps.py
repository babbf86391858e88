"""Recognises devices that do not name their electrodes, and supplies the names of their standard caps."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from rolandic.eeg.channels import BANK_SIZE, SENSORIMOTOR, bank_number, is_bank_numbering

#: The electrodes of a g.tec Unicorn, in the order of its columns.
UNICORN = ("Fz", "C3", "Cz", "C4", "Pz", "PO7", "Oz", "PO8")

# A Unicorn's whole stream has these columns after the electrodes.
_UNICORN_EXTRAS = (
    "Accelerometer X",
    "Accelerometer Y",
    "Accelerometer Z",
    "Gyroscope X",
    "Gyroscope Y",
    "Gyroscope Z",
    "Battery",
    "Counter",
    "Validation",
)
# The Unicorn Recorder writes these labels, from the last electrode on.
_UNICORN_RECORDER = ("EEG 8", "ACC X", "ACC Y", "ACC Z", "GYR X", "GYR Y", "GYR Z", "BAT", "CNT", "VALID")
_UNICORN_RATE_HZ = 250
_UNICORN_SERIAL = re.compile(r"UN-\d{4}\.\d\d\.\d+")
_BIOSEMI_EXTERNAL = re.compile(r"EXG?\d")

# BioSemi's smaller caps, by their size. The electrodes are in the order of the leads.
_TEN_TWENTY_CAPS = {
    16: "Fp1 Fp2 F4 Fz F3 T7 C3 Cz C4 T8 P4 Pz P3 O1 Oz O2",
    32: "Fp1 AF3 F7 F3 FC1 FC5 T7 C3 CP1 CP5 P7 P3 Pz PO3 O1 Oz O2 PO4 P4 P8 CP6 CP2 C4 T8 FC6 FC2 F4 F8 AF4 Fp2 Fz Cz",
    64: "Fp1 AF7 AF3 F1 F3 F5 F7 FT7 FC5 FC3 FC1 C1 C3 C5 T7 TP7 CP5 CP3 CP1 P1 P3 P5 P7 P9 PO7 PO3 O1 Iz Oz POz Pz "
    "CPz Fpz Fp2 AF8 AF4 AFz Fz F2 F4 F6 F8 FT8 FC6 FC4 FC2 FCz Cz C2 C4 C6 T8 TP8 CP6 CP4 CP2 P2 P4 P6 P8 P10 PO8 "
    "PO4 O2",
}
# The larger caps are laid out in rings. These sites lie nearest to those of `SENSORIMOTOR`, in order and within 9°.
_RADIAL_CAPS = {
    128: "D10 D12 C24 C23 B32 B31 B29 D21 D19 D14 A1 B20 B22 B24 D26 D28 D17 A3 B19 B18 B16",
    160: "E6 D27 D17 D2 C24 C23 C9 E11 E4 E2 A1 C3 C7 B30 E14 E26 E25 A3 B24 B23 B21",
    256: "G8 F23 F4 E1 D4 D5 D7 G13 G16 F21 A1 C25 C23 C20 G25 H6 H2 A4 B21 B23 C15",
}


def _radial_names(size: int, sites: str) -> tuple[str, ...]:
    """Return a name for each lead of a large cap: that of a sensorimotor electrode at ``sites``, else its number."""
    named = dict(zip(map(bank_number, sites.split()), SENSORIMOTOR, strict=True))
    return tuple(named.get(number, f"Ch{number}") for number in range(1, size + 1))


#: The caps that ``--channel-names`` accepts by name, in place of a list of electrodes.
CAPS = {
    "unicorn": UNICORN,
    **{f"biosemi{size}": tuple(names.split()) for size, names in _TEN_TWENTY_CAPS.items()},
    **{f"biosemi{size}": _radial_names(size, sites) for size, sites in _RADIAL_CAPS.items()},
}


class Recognised(NamedTuple):
    """A guessed label for each of a source's columns, and the notice that tells the user of the guess."""

    labels: tuple[str, ...]
    notice: str


def recognise(labels: Sequence[str], rate_hz: float | None, stream_type: str, source_id: str) -> Recognised | None:
    """Return standard labels if the source looks like a BioSemi or a Unicorn, and otherwise None."""
    if is_bank_numbering(labels):
        return _biosemi(labels)
    notice = f"The unnamed channels are taken as a Unicorn's: {', '.join(UNICORN)}; --channel-names overrides."
    from_last_electrode = labels[len(UNICORN) - 1 :]
    if tuple(from_last_electrode[: len(_UNICORN_RECORDER)]) == _UNICORN_RECORDER:
        return Recognised((*UNICORN, *labels[len(UNICORN) :]), notice)
    # A Unicorn's LSL stream has no labels. It holds either all the columns, or the electrodes alone.
    if any(labels) or rate_hz != _UNICORN_RATE_HZ:
        return None
    has_serial = bool(_UNICORN_SERIAL.fullmatch(source_id))
    all_columns = (*UNICORN, *_UNICORN_EXTRAS)
    if len(labels) == len(all_columns) and (has_serial or stream_type == "Data"):
        return Recognised(all_columns, notice)
    if len(labels) == len(UNICORN) and has_serial:
        return Recognised(UNICORN, notice)
    return None


def _biosemi(labels: Sequence[str]) -> Recognised:
    """Name leads that are numbered in banks: after a standard cap if they fill one, and otherwise by number."""
    numbers = [bank_number(label) for label in labels]
    present = sorted(number for number in numbers if number)
    is_whole = present == list(range(1, len(present) + 1))
    cap = CAPS.get(f"biosemi{len(present)}") if is_whole else None
    names = []
    for label, number in zip(labels, numbers, strict=True):
        if number and cap:
            names.append(cap[number - 1])
        elif number:
            names.append(f"Ch{number}")
        elif _BIOSEMI_EXTERNAL.fullmatch(label):
            names.append(f"AUX {label}")
        else:
            names.append(label)
    taken_as = f"BioSemi's standard cap of {len(present)}" if cap else "unnamed"
    return Recognised(
        tuple(names),
        f"The channels are numbered in banks of {BANK_SIZE}, and are taken as {taken_as}. "
        "For another cap, give --channel-names its names, or one such as biosemi64.",
    )
