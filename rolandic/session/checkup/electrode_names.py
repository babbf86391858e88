"""Naming the electrodes on the page's head map: the montages to offer, and the stream's names that follow."""

from rolandic.eeg.caps import CAPS
from rolandic.eeg.column_layout import Layout
from rolandic.eeg.source_options import parse_names
from rolandic.errors import SettingsError

#: The montage that is suggested for motor imagery, by the number of electrodes.
_MOTOR_PRESETS = {
    4: "C3,Cz,C4,CPz",
    8: "FC3,C3,CP3,Cz,FC4,C4,CP4,CPz",
    16: "FC3,C3,CP3,Cz,FC4,C4,CP4,CPz,FCz,C1,C2,C5,C6,FC1,FC2,Pz",
}
#: The Ultracortex's montage with 16 electrodes. With 8, it has the first half.
_OPENBCI = "Fp1,Fp2,C3,C4,P7,P8,O1,O2,F7,F8,F3,F4,T7,T8,P3,P4"


def presets_for(count: int) -> dict[str, list[str]]:
    """Return the known montages that have this many electrodes, by the title that the page shows."""
    presets = {}
    if count in _MOTOR_PRESETS:
        presets["Over the motor cortex"] = _MOTOR_PRESETS[count].split(",")
    if count in (8, 16):
        presets["OpenBCI Ultracortex"] = _OPENBCI.split(",")[:count]
    for title, names in CAPS.items():
        if len(names) == count:
            presets[title] = list(names)
    return presets


def channel_names(text: str, layout: Layout) -> list[str]:
    """Turn the page's comma-separated names for the EEG channels into a value for ``--channel-names``.

    The result names every column up to the last electrode, so that no name can slip to a neighbouring column. EOG
    and trigger channels keep their names, and any other column is called ``AUX`` with its number.
    """
    names = parse_names(text, "The page")
    if len(names) != len(layout.eeg):
        raise SettingsError(f"There are {len(names)} names for {len(layout.eeg)} electrodes.", "Name each one.")
    name_of_column = {column: name for name, column in (layout.eog | layout.triggers).items()}
    name_of_column |= dict(zip(layout.eeg.values(), names, strict=True))
    last_column = max((layout.eeg | layout.eog).values())
    return [name_of_column.get(column, f"AUX{column + 1}") for column in range(last_column + 1)]
