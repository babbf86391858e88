"""Spatial filters, as matrices that multiply (samples, channels) from the right."""

import numpy as np

from rolandic.dsp.spd import shrink
from rolandic.utils.arrays import Array, Mask

_RIDGE = 0.001


def common_average(channels: int) -> Array:
    return np.eye(channels) - 1 / channels


def eog_regression(covariance: Array, eeg_channels: int) -> Array:
    """Maps EEG followed by EOG columns to the EEG, less what the EOG predicts of it."""
    eeg = slice(eeg_channels)
    eog = slice(eeg_channels, None)
    leakage = np.linalg.lstsq(covariance[eog, eog], covariance[eog, eeg])[0]
    return np.vstack([np.eye(eeg_channels), -leakage])


def prediction_from_others(covariance: Array, is_lost: Mask) -> Array:
    """Keeps the other columns, and puts in each lost one its least-squares prediction from them."""
    kept = np.flatnonzero(~is_lost)
    lost = np.flatnonzero(is_lost)
    rows = covariance[..., kept, :]
    matrix = np.zeros_like(covariance)
    matrix[..., kept, kept] = 1
    matrix[..., kept[:, None], lost] = np.linalg.solve(shrink(rows[..., kept], _RIDGE), rows[..., lost])
    return matrix
