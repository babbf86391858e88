"""Gives the positions of electrodes on the head, from MNE's standard 10-05 montage."""

from collections.abc import Sequence
from functools import cache

import numpy as np

from rolandic.utils.arrays import Array

MONTAGE = "standard_1005"

# On the flat map T8 lies this far from the centre, which leaves room inside the rim for lower electrodes.
_RADIUS_AT_T8 = 0.85


@cache
def _standard_positions_m() -> dict[str, Array]:
    import mne

    with mne.use_log_level("ERROR"):
        return dict(mne.channels.make_standard_montage(MONTAGE).get_positions()["ch_pos"])


def positions_cm(channels: Sequence[str]) -> Array:
    """Return positions of shape (channels, 3), to the right, front and top. A name that is no electrode gets NaN."""
    unknown = np.full(3, np.nan)
    positions_m = [_standard_positions_m().get(name, unknown) for name in channels]
    return np.array(positions_m).reshape(-1, 3) * 100


def flat_positions(channels: Sequence[str]) -> Array:
    """Return positions of shape (channels, 2) on the head as seen from above, with the nose up.

    Cz is at the centre and the rim at radius 1. The head is scaled to a sphere, and an electrode's distance from
    the centre is proportional to its angle from the top (an azimuthal equidistant projection).
    """
    cz, front, back, right = positions_cm(["Cz", "Fpz", "Oz", "T8"])
    centre = np.array([0.0, cz[1], right[2]])
    semi_axes = [right[0], (front[1] - back[1]) / 2, cz[2] - centre[2]]
    on_sphere = (positions_cm(channels) - centre) / semi_axes
    from_axis = np.maximum(np.hypot(on_sphere[:, 0], on_sphere[:, 1]), 1e-9)
    angle_from_top = np.arctan2(from_axis, on_sphere[:, 2])
    radius = angle_from_top / (np.pi / 2) * _RADIUS_AT_T8
    flat: Array = on_sphere[:, :2] * (radius / from_axis)[:, None]
    return flat


def electrode_names() -> list[str]:
    """Return the name of every electrode that has a position."""
    return list(_standard_positions_m())
