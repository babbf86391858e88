"""Plays a recording's own trials and rests in any order, as if the person were following a question's prompts."""

from collections.abc import Sequence

import numpy as np

from rolandic.models.data.spans import Span, prompt_sized_pieces
from rolandic.recordings.recording import Recording
from rolandic.utils.arrays import Array

# One piece fades into the next over this long. No window that a prompt is judged by starts so early.
_FADE_S = 0.25


class Splicer:
    """Joins pieces of a recording into one stream. A piece is the start of a trial or of a rest, as long as a prompt.

    Every piece is joined on in the same way, whatever its class and whatever came before it, so a seam tells nothing.
    The new piece is shifted to the level of the old one, which removes the step between their DC offsets. The old one
    then fades out as the new one fades in, at constant power.

    Only the pieces that begin within ``held_s`` are used. They are drawn at random, and none comes twice before all
    others of its class have come since the last `shuffle`.
    """

    def __init__(
        self, recording: Recording, held_s: Sequence[Span], piece_s: float, random: np.random.Generator
    ) -> None:
        self._signal = recording.signal
        self._random = random
        self._fade_samples = round(_FADE_S * recording.rate_hz)
        self._starts: dict[str, list[int]] = {}
        for name, onset_s in prompt_sized_pieces(recording, piece_s):
            if any(first_s <= onset_s < last_s for first_s, last_s in held_s):
                self._starts.setdefault(name, []).append(round(onset_s * recording.rate_hz))
        self._unused: dict[str, list[int]] = {}
        # The next row of the recording, and what is added to the rows of the present piece.
        self._row: int | None = None
        self._shift = np.zeros(self._signal.shape[1])

    def has(self, name: str) -> bool:
        """Return whether there is any piece of this class."""
        return name in self._starts

    def shuffle(self) -> None:
        """Put all used pieces back."""
        self._unused = {}

    def next_piece(self, name: str, count: int) -> Array:
        """Return the first ``count`` samples of a new piece of this class, which may be rest."""
        old = None if self._row is None else self.more(self._fade_samples)
        self._row = self._draw(name)
        if old is None:
            return self.more(count)
        new = self.more(max(count, self._fade_samples))
        level = _mean_level(old)
        step = np.nan_to_num(level - _mean_level(new[: len(old)]))
        self._shift = self._shift + step
        new += step
        angles = np.linspace(0, np.pi / 2, len(old))[:, None]
        faded = level + np.cos(angles) * (old - level) + np.sin(angles) * (new[: len(old)] - level)
        # Samples that the old piece has lost are not lost to the new one.
        new[: len(old)] = np.where(np.isnan(old), new[: len(old)], faded)
        return new

    def more(self, count: int) -> Array:
        """Return the next ``count`` samples of the present piece. Beyond the recording's end, its last one repeats."""
        assert self._row is not None
        rows = np.arange(self._row, self._row + count)
        self._row += count
        samples: Array = self._signal.take(rows, axis=0, mode="clip") + self._shift
        return samples

    def _draw(self, name: str) -> int:
        """Return the first row of a random piece of this class that has not been used yet, if there is one."""
        if not self._unused.get(name):
            self._unused[name] = self._random.permutation(self._starts[name]).tolist()
        return self._unused[name].pop()


def _mean_level(samples: Array) -> Array:
    """Return each channel's mean without its lost samples, or NaN if all are lost."""
    counts = np.isfinite(samples).sum(axis=0)
    sums = np.where(np.isfinite(samples), samples, 0.0).sum(axis=0)
    level: Array = np.where(counts > 0, sums / np.maximum(counts, 1), np.nan)
    return level
