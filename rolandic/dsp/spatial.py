"""Spatial filters, as matrices that multiply (samples, channels) from the right."""

import numpy as np

from rolandic.arrays import Array


def common_average(channels: int) -> Array:
    return np.eye(channels) - 1 / channels


def eog_regression(covariance: Array, eeg_channels: int) -> Array:
    """Maps EEG followed by EOG columns to the EEG, less what the EOG predicts of it."""
    eeg, eog = slice(eeg_channels), slice(eeg_channels, None)
    leakage = np.linalg.lstsq(covariance[eog, eog], covariance[eog, eeg])[0]
    return np.vstack([np.eye(eeg_channels), -leakage])
