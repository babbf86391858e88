"""Names for the electrodes, as given on the head map."""

from rolandic.eeg.caps import CAPS
from rolandic.eeg.column_layout import Layout
from rolandic.eeg.source_options import parse_names
from rolandic.errors import SettingsError

_MOTOR_PRESETS = {
    4: "C3,Cz,C4,CPz",
    8: "FC3,C3,CP3,Cz,FC4,C4,CP4,CPz",
    16: "FC3,C3,CP3,Cz,FC4,C4,CP4,CPz,FCz,C1,C2,C5,C6,FC1,FC2,Pz",
}
_OPENBCI = "Fp1,Fp2,C3,C4,P7,P8,O1,O2,F7,F8,F3,F4,T7,T8,P3,P4"


def presets_for(count: int) -> dict[str, list[str]]:
    presets = {"Over the motor cortex": _MOTOR_PRESETS[count].split(",")} if count in _MOTOR_PRESETS else {}
    presets |= {"OpenBCI Ultracortex": _OPENBCI.split(",")[:count]} if count in (8, 16) else {}
    return presets | {name: list(names) for name, names in CAPS.items() if len(names) == count}


def channel_names(text: str, layout: Layout) -> list[str]:
    """What ``--channel-names`` would have to say for these names to go to the stream's EEG channels."""
    names = parse_names(text, "The page")
    if len(names) != len(layout.eeg):
        raise SettingsError(f"There are {len(names)} names for {len(layout.eeg)} electrodes.", "Name each one.")
    named = {column: name for name, column in (layout.eog | layout.triggers).items()}
    named |= dict(zip(layout.eeg.values(), names, strict=True))
    # A name for every column up to the last electrode: none can then slip to a neighbour.
    last = max((layout.eeg | layout.eog).values())
    return [named.get(column, f"AUX{column + 1}") for column in range(last + 1)]
