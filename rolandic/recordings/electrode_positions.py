"""Where electrodes sit on the head."""

from collections.abc import Sequence
from functools import cache

import numpy as np

from rolandic.utils.arrays import Array

MONTAGE = "standard_1005"

_RADIUS_AT_T8 = 0.85


@cache
def _standard_positions() -> dict[str, Array]:
    import mne

    with mne.use_log_level("ERROR"):
        return dict(mne.channels.make_standard_montage(MONTAGE).get_positions()["ch_pos"])


def positions_cm(channels: Sequence[str]) -> Array:
    """(channels, 3): right, front, up. NaN for a name that is no electrode."""
    unknown = np.full(3, np.nan)
    return np.array([_standard_positions().get(name, unknown) for name in channels]).reshape(-1, 3) * 100


def flat_positions(channels: Sequence[str]) -> Array:
    """(channels, 2): the head from above, nose up, with Cz at the centre and the rim at radius 1."""
    cz, front, back, right = positions_cm(["Cz", "Fpz", "Oz", "T8"])
    centre = np.array([0.0, cz[1], right[2]])
    places = (positions_cm(channels) - centre) / [right[0], (front[1] - back[1]) / 2, cz[2] - centre[2]]
    sideways = np.maximum(np.hypot(places[:, 0], places[:, 1]), 1e-9)
    radius = np.arctan2(sideways, places[:, 2]) / (np.pi / 2) * _RADIUS_AT_T8
    flat: Array = places[:, :2] * (radius / sideways)[:, None]
    return flat


def electrode_names() -> list[str]:
    return list(_standard_positions())
