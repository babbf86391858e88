"""Notices, without any cue, that the electrodes do not lie as they did in training.

Electrodes that are near each other are correlated, in a pattern that hardly changes while the cap sits alike. The
pattern used here is the matrix logarithm of the correlation matrix, without its diagonal, scaled to a length of 1. The
logarithm takes out most of what all channels share, such as the reference, and leaves who is whose neighbour.

The misfit of a stream's pattern is half its squared distance from the training signal's, which is 1 minus their cosine.
A mistake in the leads is named if undoing it removes most of the misfit. That is tried for each pair of electrodes, and
for the mirror image. A head is nearly symmetric, so the mirror image shows only in a person's own small asymmetries.

A finding is only a warning, and changes no decision. `benchmarks/daily.py` measures how often each is given.
"""

from collections import deque
from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np

from rolandic.decoder.frontend import Frontend
from rolandic.decoder.model import Model
from rolandic.decoder.quality.artifacts import OK
from rolandic.dsp.spd import logm, shrink
from rolandic.eeg.channels import mirror_electrode
from rolandic.utils.arrays import Array

# These are seconds of good signal: before the first comparison, between two of them, and in the moving average.
_FIRST_S = 15.0
_INTERVAL_S = 5.0
_MEMORY_S = 40.0
_BLOCKS_AT_ONCE = 10
# Fewer electrodes have too few correlations to form a pattern.
_FEWEST_ELECTRODES = 4
# Before it is scaled, the pattern of electrodes that are unrelated is shorter than this, for each electrode.
_LEAST_STRUCTURE = 0.1
_SHRINKAGE = 0.01
_MOST_MISFIT = 0.06
# Undoing a mistake must leave less than this share of the misfit. For a pair, only its own two rows count.
_LEFT_AFTER_SWAP = 0.3
_LEFT_AFTER_MIRRORING = 0.7
# A model of other people fits nobody closely, so it needs a clearer case.
_LEFT_AFTER_SWAP_FOR_OTHERS = 0.2
# This much misfit, shared among the electrodes, is put down to noise. It keeps alike neighbours from seeming swapped.
_NOISE_MISFIT = 0.02
# A misfit that has been reported is dropped only below this share of the limit, so that the warning does not flicker.
_HYSTERESIS = 0.8


class Misplacement(NamedTuple):
    """How the electrodes seem to differ from those in training, with the cause and the remedy in words."""

    kind: Literal["swapped", "mirrored", "moved"]
    text: str


_MIRRORED = Misplacement(
    "mirrored",
    "The left and right sides of the cap seem swapped, so commands may be reversed. "
    "Check the leads, and the order of --channel-names.",
)
_MOVED = Misplacement(
    "moved",
    "The channels' correlations no longer fit the model's, as when the cap sits differently or a contact is poor. "
    "Fit the cap as it was, or calibrate again.",
)


class PlacementWatch:
    """Averages a stream's covariance over its recent good windows, and compares it with a model's.

    It finds nothing for a model of format 1, which has no covariance, or for one with under four electrodes.
    """

    def __init__(self, model: Model) -> None:
        self._names = model.channels
        self._hop_s = model.manifest.timing.hop_s
        self._is_personal = model.manifest.recipe != "population"
        count = len(self._names)
        self._usual: Array | None = None
        if "covariance" in model.arrays and count >= _FEWEST_ELECTRODES:
            self._usual = _pattern_of(model.arrays["covariance"][:, :count, :count].sum(axis=0))
        self._covariance = np.zeros((count, count))
        # The blocks that are not yet in the average. They wait, so that a decision is delayed only by a copy.
        self._blocks: deque[Array] = deque(maxlen=round(_MEMORY_S / self._hop_s))
        self._averaged_s = 0.0
        self._due_s = _FIRST_S
        self._found: Misplacement | None = None

    def add(self, frontend: Frontend, quality: str) -> None:
        """Keep the front end's newest block, if its window is good. The engine calls this once a hop."""
        if quality == OK and self._usual is not None:
            self._blocks.append(frontend.filtered[:, :, : len(self._names)].copy())

    def misplacement(self) -> Misplacement | None:
        """Return what seems wrong with the electrodes' places. The comparison is made afresh every few seconds."""
        if len(self._blocks) >= _BLOCKS_AT_ONCE:
            self._average_blocks()
        if self._usual is not None and self._averaged_s >= self._due_s:
            self._due_s = self._averaged_s + _INTERVAL_S
            pattern = _pattern_of(self._covariance)
            self._found = None if pattern is None else self._compare(pattern, self._usual)
        return self._found

    def _average_blocks(self) -> None:
        """Move the waiting blocks into the moving average."""
        blocks = np.array(self._blocks).reshape(len(self._blocks), -1, len(self._names))
        self._blocks.clear()
        self._averaged_s += len(blocks) * self._hop_s
        kept = 1 - self._hop_s / _MEMORY_S
        # Each block is scaled to equal power, so that neither a loud one nor a change of scale outweighs the rest.
        powers = np.einsum("bsc,bsc->b", blocks, blocks) + np.finfo(float).tiny
        weights = kept ** np.arange(len(blocks))[::-1] / powers
        rows = (blocks * np.sqrt(weights)[:, None, None]).reshape(-1, len(self._names))
        self._covariance = kept ** len(blocks) * self._covariance + rows.T @ rows

    def _compare(self, pattern: Array, usual: Array) -> Misplacement | None:
        misfit = _misfit(pattern, usual)
        if self._is_personal:
            order = _mirrored_order(self._names)
            mirrored_misfit = _misfit(pattern[np.ix_(order, order)], usual)
            if mirrored_misfit < min(_LEFT_AFTER_MIRRORING * misfit, _MOST_MISFIT):
                return _MIRRORED
        shares_left = _shares_left_after_swaps(pattern, usual)
        if shares_left.min() < (_LEFT_AFTER_SWAP if self._is_personal else _LEFT_AFTER_SWAP_FOR_OTHERS):
            first, second = sorted(divmod(int(shares_left.argmin()), len(self._names)))
            return Misplacement(
                "swapped",
                f"The leads of {self._names[first]} and {self._names[second]} seem swapped, so commands may be wrong. "
                "Check both, and the order of --channel-names.",
            )
        limit = _HYSTERESIS * _MOST_MISFIT if self._found else _MOST_MISFIT
        return _MOVED if self._is_personal and misfit > limit else None


def _pattern_of(covariance: Array) -> Array | None:
    """Return the pattern of a covariance matrix, or None if its channels are flat or unrelated."""
    deviations = np.sqrt(covariance.diagonal())
    if not (deviations > 0).all():
        return None
    pattern = logm(shrink(covariance / deviations / deviations[:, None], _SHRINKAGE))
    np.fill_diagonal(pattern, 0.0)
    squared_length = float(np.vdot(pattern, pattern))
    return pattern / np.sqrt(squared_length) if squared_length > _LEAST_STRUCTURE * len(pattern) else None


def _misfit(pattern: Array, usual: Array) -> float:
    return float(np.sum((pattern - usual) ** 2) / 2)


def _mirrored_order(names: Sequence[str]) -> list[int]:
    """Return the index of each electrode's mirror image, or its own index if the cap lacks that."""
    places = {name: index for index, name in enumerate(names)}
    return [places.get(mirror_electrode(name) or name, index) for index, name in enumerate(names)]


def _shares_left_after_swaps(pattern: Array, usual: Array) -> Array:
    """Return, for each pair of electrodes, the share of the misfit in their two rows that swapping them would leave."""
    # distances[i, j] is the squared distance of the stream's row i from the usual row j.
    distances = np.sum(pattern**2, axis=1)[:, None] + np.sum(usual**2, axis=1) - 2 * pattern @ usual
    own = distances.diagonal()
    # A swap leaves the pair's own entry as it is, so that entry is taken out of both sums.
    before = own[:, None] + own - 2 * (pattern - usual) ** 2
    after = distances + distances.T - 2 * (pattern**2 + usual**2)
    noise = _NOISE_MISFIT / len(pattern)
    shares: Array = (after + noise) / (before + noise)
    return shares
