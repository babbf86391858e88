"""A filtered recording, and the covariances of its windows."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from rolandic.decoder.features import HOPS_PER_RECENTRING
from rolandic.models.data.plan import Plan
from rolandic.utils.arrays import Array, Indices, Mask

_SAMPLED_WINDOWS = 64
_WINDOWS_AT_ONCE = 12


@dataclass(frozen=True, eq=False)
class Run:
    """``filtered`` is (bands, samples, delays × channels). The other arrays have one entry for each hop."""

    plan: Plan
    filtered: Array
    is_good: Mask
    gains: Array
    ends_s: Array
    _memo: dict[Hashable, Array] = field(default_factory=dict)

    def once(self, key: Hashable, compute: Callable[[], Array]) -> Array:
        """For what depends on this run and ``key`` alone, and so is the same in every fold."""
        if key not in self._memo:
            self._memo[key] = compute()
        return self._memo[key]

    def span(self, first_hop: int, last_hop: int) -> Array:
        """The signal of the windows that end at these hops and between, on the scale of the last."""
        timing = self.plan.timing
        piece = self.filtered[:, (first_hop + 1) * timing.hop - timing.window : (last_hop + 1) * timing.hop]
        scaled: Array = np.multiply(piece, self.gains[last_hop], dtype=float)
        return scaled

    def covariances(self, hops: Indices) -> Array:
        """(windows, bands, width, width), of the windows that end at these hops."""
        timing = self.plan.timing
        bands, _, width = self.filtered.shape
        covariances = np.empty((len(hops), bands, width, width))
        # Windows overlap, so each block's products are found once and added up, as the decoder does.
        for start in range(0, len(hops), _WINDOWS_AT_ONCE):
            ends = hops[start : start + _WINDOWS_AT_ONCE, None]
            needed = np.unique(ends - np.arange(timing.window_hops))
            blocks = self.filtered.reshape(bands, -1, timing.hop, width).swapaxes(0, 1)[needed].astype(float)
            products = np.ascontiguousarray(blocks.swapaxes(2, 3)) @ blocks
            weights = ((needed <= ends) & (needed > ends - timing.window_hops)) * self.gains[ends] ** 2 / timing.window
            batch = covariances[start : start + _WINDOWS_AT_ONCE]
            np.matmul(weights, products.reshape(len(needed), -1), out=batch.reshape(len(ends), -1))
        return covariances

    @cached_property
    def recentring_windows(self) -> tuple[Indices, Array]:
        """The hops at which the decoder's running mean steps, and the covariances that it steps towards."""
        hops = np.arange(HOPS_PER_RECENTRING - 1, len(self.is_good), HOPS_PER_RECENTRING)
        return hops[self.is_good[hops]], self.covariances(hops[self.is_good[hops]])

    def sample_covariances(self) -> Array:
        """Of good windows from all over the run."""
        covariances = self.recentring_windows[1]
        if not len(covariances):  # short trials can fall between the steps
            covariances = self.covariances(np.flatnonzero(self.is_good)[:_SAMPLED_WINDOWS])
        return covariances[:: 1 + len(covariances) // _SAMPLED_WINDOWS]

    def good_hops(self, first_end_s: float, last_end_s: float) -> Indices:
        hops = np.arange(np.searchsorted(self.ends_s, first_end_s), np.searchsorted(self.ends_s, last_end_s, "right"))
        return hops[self.is_good[hops]]
