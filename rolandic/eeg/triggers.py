"""Finds the cues in a trigger channel that comes with the EEG, in files and live streams alike."""

from collections.abc import Mapping

import numpy as np

from rolandic.utils.arrays import Array

_BIOSEMI_LABELS = ("Status", "Trig1")
_BIOSEMI_INPUTS = 2**16  # The trigger inputs are the low 16 bits, and the amplifier's own status is in the others.
_ROUNDING = 0.2  # A code may lie this far from a whole number.


def trigger_codes(label: str, values: Array) -> Array | None:
    """Return a trigger channel's values as whole numbers, or None if it holds some other signal."""
    values = np.nan_to_num(values.astype(float), posinf=0, neginf=0)
    codes: Array = values.round()
    if (np.abs(values - codes) > _ROUNDING).any():
        return None
    return codes % _BIOSEMI_INPUTS if label in _BIOSEMI_LABELS else codes


class TriggerReader:
    """Finds where the trigger channels of a stream change, chunk by chunk.

    ``columns`` maps their labels to their columns. A code that is already there at the start gives no cue, because its
    onset is unknown. A change to 0 is a cue only with ``zero_is_cue``.
    """

    def __init__(self, columns: Mapping[str, int], zero_is_cue: bool = False) -> None:
        self._columns = columns
        self._zero_is_cue = zero_is_cue
        self._last_values: dict[str, float] = {}

    def read(self, samples: Array) -> list[tuple[int, str]]:
        """Return the row and the marker of each cue in these samples. Lost samples are skipped."""
        cues = []
        for label, column in self._columns.items():
            values = samples[:, column]
            if (values == self._last_values.get(label)).all():
                continue
            rows = np.flatnonzero(np.isfinite(values))
            if not len(rows):
                continue
            value_before = self._last_values.get(label, values[rows[0]])
            values = np.concatenate([[value_before], values[rows]])
            self._last_values[label] = float(values[-1])
            codes = trigger_codes(label, values)
            if codes is None:
                continue
            for change in np.flatnonzero(np.diff(codes)):
                marker = f"{codes[change + 1] + 0.0:.15g}"  # Adding 0.0 turns -0 into 0.
                if marker != "0" or self._zero_is_cue:
                    cues.append((int(rows[change]), marker))
        return cues
