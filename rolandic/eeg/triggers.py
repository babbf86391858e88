"""Cues in a channel of the EEG, for files and live streams alike."""

from collections.abc import Mapping

import numpy as np

from rolandic.utils.arrays import Array

_BIOSEMI_LABELS = ("Status", "Trig1")
_BIOSEMI_INPUTS = 2**16  # the amplifier keeps its own status in the higher bits
_ROUNDING = 0.2


def trigger_codes(label: str, values: Array) -> Array | None:
    """A trigger channel's values as whole numbers, or None if it holds some other signal."""
    values = np.nan_to_num(values.astype(float), posinf=0, neginf=0)
    codes: Array = values.round()
    if (np.abs(values - codes) > _ROUNDING).any():
        return None
    return codes % _BIOSEMI_INPUTS if label in _BIOSEMI_LABELS else codes


class TriggerReader:
    """Finds where the trigger channels of a stream change. A code that is held at the start has no known onset."""

    def __init__(self, columns: Mapping[str, int], zero_is_cue: bool = False) -> None:
        self._columns = columns
        self._zero_is_cue = zero_is_cue
        self._last: dict[str, float] = {}

    def read(self, samples: Array) -> list[tuple[int, str]]:
        """Each cue's row and marker."""
        cues = []
        for label, column in self._columns.items():
            values = samples[:, column]
            if (values == self._last.get(label)).all():
                continue
            rows = np.flatnonzero(np.isfinite(values))
            if not len(rows):
                continue
            values = np.concatenate([[self._last.get(label, values[rows[0]])], values[rows]])
            self._last[label] = float(values[-1])
            if (codes := trigger_codes(label, values)) is not None:
                changes = np.flatnonzero(np.diff(codes))
                cues += [(int(rows[at]), f"{codes[at + 1] + 0.0:.15g}") for at in changes]
        return [(row, marker) for row, marker in cues if marker != "0" or self._zero_is_cue]
