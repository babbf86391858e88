"""Makes a replayed stream misbehave, with packet loss, jitter, stalls, lag and wrong clocks."""

from dataclasses import dataclass
from math import isfinite

import numpy as np

from rolandic.errors import SettingsError
from rolandic.utils.arrays import Array

_STALL_EVERY_S = 30.0
_LAG_FROM_S = 10.0


@dataclass(frozen=True)
class Faults:
    """The faults of a replay. Durations other than the lag are in seconds of signal, so they shrink with its speed."""

    #: The share of chunks that are lost.
    drop: float = 0.0
    #: The share of chunks that are turned into NaN.
    nan: float = 0.0
    #: Each chunk is stamped and sent up to this much late.
    jitter_s: float = 0.0
    #: Samples are held back, and sent this much at a time.
    burst_s: float = 0.0
    #: Every half minute the stream is silent for this long, and those samples are lost.
    stall_s: float = 0.0
    #: The timestamps' clock runs fast by this share.
    drift: float = 0.0
    #: A DC offset on every channel.
    offset_uv: float = 0.0
    #: Whether the timestamps are in Unix time instead of LSL time.
    unix_time: bool = False
    seed: int = 0
    #: After the first ten seconds of signal, everything is sent this late, with its true timestamps.
    lag_s: float = 0.0

    def __post_init__(self) -> None:
        in_range = 0 <= self.drop < 1 and 0 <= self.nan <= 1 and abs(self.drift) < 0.5 and isfinite(self.offset_uv)
        durations_s = self.jitter_s, self.burst_s, self.stall_s, self.lag_s
        if not (in_range and all(0 <= each < _STALL_EVERY_S for each in durations_s)):
            raise SettingsError(
                "A fault option is out of range.",
                "--drop and --nan take a share below 1, --drift one within ±0.5, "
                f"and --jitter, --burst, --stall and --lag under {_STALL_EVERY_S:g} seconds.",
            )


class FaultInjector:
    """Applies the faults to one chunk after another. The same seed gives the same faults."""

    def __init__(self, faults: Faults) -> None:
        self._faults = faults
        self._random = np.random.default_rng(faults.seed)

    def damage(self, samples: Array, time_s: float) -> Array | None:
        """Return the chunk that starts at ``time_s`` as it is to be sent, or None if it is lost."""
        faults = self._faults
        is_stalled = time_s % _STALL_EVERY_S >= _STALL_EVERY_S - faults.stall_s
        if is_stalled or self._random.random() < faults.drop:
            return None
        if faults.nan and self._random.random() < faults.nan:
            return np.full_like(samples, np.nan)
        return samples + np.float32(faults.offset_uv) if faults.offset_uv else samples

    def lag_s(self, time_s: float) -> float:
        """Return how late the chunk at ``time_s`` is sent, in seconds of real time."""
        return self._faults.lag_s if time_s >= _LAG_FROM_S else 0.0

    def lateness_s(self) -> float:
        """Draw the jitter of the next chunk, in seconds of signal."""
        return self._random.uniform(0, self._faults.jitter_s) if self._faults.jitter_s else 0.0
