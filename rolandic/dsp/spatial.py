"""Spatial filters, as matrices that multiply (samples, channels) from the right."""

import numpy as np

from rolandic.dsp.spd import shrink
from rolandic.utils.arrays import Array, Mask

# This shrinkage keeps the regression stable when the channels are linearly dependent, as after a common average.
_RIDGE = 0.001


def common_average(channels: int) -> Array:
    """Return the matrix that subtracts the mean of all channels from each one."""
    return np.eye(channels) - 1 / channels


def eog_regression(covariance: Array, eeg_channels: int) -> Array:
    """Return the matrix that takes EEG and then EOG columns, and gives the EEG less its regression on the EOG."""
    eeg = slice(eeg_channels)
    eog = slice(eeg_channels, None)
    leakage = np.linalg.lstsq(covariance[eog, eog], covariance[eog, eeg])[0]
    return np.vstack([np.eye(eeg_channels), -leakage])


def prediction_from_others(covariance: Array, is_lost: Mask) -> Array:
    """Return the matrix that replaces each lost column with its least-squares prediction from the others.

    The other columns pass unchanged. ``covariance`` may have leading axes, such as bands, and the result has its shape.
    """
    kept = np.flatnonzero(~is_lost)
    lost = np.flatnonzero(is_lost)
    rows = covariance[..., kept, :]
    matrix = np.zeros_like(covariance)
    matrix[..., kept, kept] = 1
    matrix[..., kept[:, None], lost] = np.linalg.solve(shrink(rows[..., kept], _RIDGE), rows[..., lost])
    return matrix
