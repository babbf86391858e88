"""The ways in which a replayed stream can misbehave."""

from dataclasses import dataclass
from math import isfinite

import numpy as np

from rolandic.errors import SettingsError
from rolandic.utils.arrays import Array

_STALL_EVERY_S = 30.0
_LAG_FROM_S = 10.0


@dataclass(frozen=True)
class Faults:
    """Durations are in seconds of signal, so they shrink with the replay's speed."""

    drop: float = 0.0  # the share of chunks lost
    nan: float = 0.0  # the share of chunks turned into NaN
    jitter_s: float = 0.0  # each chunk is stamped and sent up to this much late
    burst_s: float = 0.0  # samples are held, and sent this much at a time
    stall_s: float = 0.0  # every half minute the stream is silent this long, and those samples are lost
    drift: float = 0.0  # the stamps' clock gains this share of the time
    offset_uv: float = 0.0
    unix_time: bool = False
    seed: int = 0
    lag_s: float = 0.0  # of real time: after a while everything is sent this late, with true stamps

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
    def __init__(self, faults: Faults) -> None:
        self._faults = faults
        self._random = np.random.default_rng(faults.seed)

    def damage(self, samples: Array, time_s: float) -> Array | None:
        """The chunk that starts at this time as it is sent, or None if it is lost."""
        faults = self._faults
        if time_s % _STALL_EVERY_S >= _STALL_EVERY_S - faults.stall_s or self._random.random() < faults.drop:
            return None
        if faults.nan and self._random.random() < faults.nan:
            return np.full_like(samples, np.nan)
        return samples + np.float32(faults.offset_uv) if faults.offset_uv else samples

    def lag_s(self, time_s: float) -> float:
        return self._faults.lag_s if time_s >= _LAG_FROM_S else 0.0

    def lateness_s(self) -> float:
        return self._random.uniform(0, self._faults.jitter_s) if self._faults.jitter_s else 0.0
