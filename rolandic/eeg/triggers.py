"""Finds the cues in a trigger channel that comes with the EEG, in files and live streams alike."""

from collections.abc import Mapping
from itertools import pairwise

import numpy as np

from rolandic.utils.arrays import Array, Indices

_BIOSEMI_LABELS = ("Status", "Trig1")
_BIOSEMI_INPUTS = 2**16  # The trigger inputs are the low 16 bits, and the amplifier's own status is in the others.
_ROUNDING = 0.2  # A code may lie this far from a whole number.
_MOST_SETTLING_SAMPLES = 4


def trigger_codes(label: str, values: Array) -> Array | None:
    """Return a trigger channel's values as whole numbers, or None if it holds some other signal."""
    values = np.nan_to_num(values.astype(float), posinf=0, neginf=0)
    codes: Array = values.round()
    if (np.abs(values - codes) > _ROUNDING).any():
        return None
    return codes % _BIOSEMI_INPUTS if label in _BIOSEMI_LABELS else codes


def settled_rows(codes: Array) -> Indices:
    """Return for each row the row whose code it stands for: its own, unless a trigger's bits are still settling there.

    The bits of a parallel port may change a sample apart, so that 3 begins or ends as 1. Such a code lasts one sample,
    lies between two others, and agrees with them in every bit in which they agree.
    """
    rows = np.arange(len(codes))
    starts = np.flatnonzero(np.diff(codes, prepend=np.nan))
    held = np.flatnonzero(np.diff(starts, append=len(codes)) > 1)
    for before, after in pairwise(held.tolist()):
        if not 0 < after - before - 1 <= _MOST_SETTLING_SAMPLES:
            continue
        old, *between, new = map(int, codes[starts[before : after + 1]])
        first = starts[before + 1]
        target = starts[after]
        if old == new:
            # A pulse may be so short that its whole code also lasts only one sample.
            changed_bits = [(code ^ old).bit_count() for code in between]
            target = first + changed_bits.index(max(changed_bits))
        changing_bits = old ^ int(codes[target])
        if not any((code ^ old) & ~changing_bits for code in between):
            rows[first : starts[after]] = target
    return rows


class TriggerReader:
    """Finds where the trigger channels of a stream change, chunk by chunk.

    ``columns`` maps their labels to their columns. A code that is already there at the start gives no cue, because its
    onset is unknown. A change to 0 is a cue only with ``zero_is_cue``.
    """

    def __init__(self, columns: Mapping[str, int], zero_is_cue: bool = False) -> None:
        self._columns = columns
        self._zero_is_cue = zero_is_cue
        self._rows_read = 0
        # For each channel: its last settled value twice, and the values since then, with their rows in the stream.
        self._open: dict[str, tuple[Array, Indices]] = {}

    def read(self, samples: Array) -> list[tuple[int, str]]:
        """Return the row and the marker of each cue that has settled. Lost samples are skipped.

        A code is known to have settled only a sample or two later, so a row is negative if it was in an earlier chunk.
        """
        cues = []
        for label, column in self._columns.items():
            cues += [(row - self._rows_read, marker) for row, marker in self._read_channel(label, samples[:, column])]
        self._rows_read += len(samples)
        return cues

    def _read_channel(self, label: str, values: Array) -> list[tuple[int, str]]:
        """Return the cues in one channel, each with its row in the stream."""
        known = np.flatnonzero(np.isfinite(values))
        if not len(known):
            return []
        if label not in self._open:
            self._open[label] = values[known[[0, 0]]], known[[0, 0]]
        open_values, open_rows = self._open[label]
        values = np.concatenate([open_values, values[known]])
        if (values == values[0]).all():
            return []
        rows = np.concatenate([open_rows, known + self._rows_read])
        codes = trigger_codes(label, values)

        last_settled = len(values) - 1
        if codes is not None:
            last_held = np.flatnonzero(np.diff(codes) == 0)[-1] + 1
            if last_settled - last_held <= _MOST_SETTLING_SAMPLES:
                last_settled = last_held
        kept = [last_settled, *range(last_settled, len(values))]
        self._open[label] = values[kept], rows[kept]
        if codes is None:
            return []

        codes = codes[settled_rows(codes)][: last_settled + 1]
        cues = []
        for row in np.flatnonzero(np.diff(codes)) + 1:
            marker = f"{codes[row] + 0.0:.15g}"  # Adding 0.0 turns -0 into 0.
            if marker != "0" or self._zero_is_cue:
                cues.append((int(rows[row]), marker))
        return cues
