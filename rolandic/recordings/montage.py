"""Where electrodes sit on the head."""

from collections.abc import Sequence
from functools import cache

import numpy as np

from rolandic.arrays import Array

MONTAGE = "standard_1005"


@cache
def _standard_positions() -> dict[str, Array]:
    import mne

    with mne.use_log_level("ERROR"):
        return dict(mne.channels.make_standard_montage(MONTAGE).get_positions()["ch_pos"])


def positions_cm(channels: Sequence[str]) -> Array:
    """(channels, 3): right, front, up. NaN for a name that is no electrode."""
    unknown = np.full(3, np.nan)
    return np.array([_standard_positions().get(name, unknown) for name in channels]).reshape(-1, 3) * 100
