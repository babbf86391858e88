"""Estimates lost samples with an autoregressive (AR) model of the signal around them.

The model predicts each sample from those before it. The lost samples get the values that make its prediction errors
smallest, which is least-squares AR interpolation (Janssen, Veldhuis and Vries 1986). The model learns the mains hum
along with the EEG, so the hum runs on through a gap at whatever frequency it has.

All channels share one model. An estimate is then the same sum of neighbours on every channel, so it keeps the relations
between channels that the decoder relies on.
"""

from collections import defaultdict

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from rolandic.utils.arrays import Array, Indices, Mask

_MEMORY_S = 0.12  # The model looks back about one cycle of the mu rhythm.
_LOWEST_ORDER = 8
_HIGHEST_ORDER = 96
_FEWEST_EQUATIONS_PER_WEIGHT = 2
_MOST_EQUATIONS = 4096
_RIDGE = 1e-10
# A step this many times larger than nine in ten of its channel's steps is an artifact, and is not learned from.
_WILD_STEP = 6.0
_LARGEST_VALUE = 1e18  # A larger sample is treated as broken.
_ROUNDS_FROM_SCRATCH = 6

#: The model that each sample equals the one before. It serves as a start, and for a signal that is all flat.
STRAIGHT_LINE = np.array([-1.0, 1.0])


def model_order(rate_hz: float) -> int:
    """Return how many earlier steps the model predicts from."""
    return min(_HIGHEST_ORDER, max(_LOWEST_ORDER, round(_MEMORY_S * rate_hz)))


def fit_error_filter(signal: Array, is_short_gap: Mask, order: int, earlier: Array | None = None) -> Array | None:
    """Fit the model to a signal shaped (samples, channels), which may have gaps.

    It returns the weights that turn consecutive samples, oldest first, into the prediction error of the last.
    It returns None if there is too little signal. With frequent losses hardly any stretch is whole,
    so each round estimates the short gaps with the model so far, and then fits the model again.
    """
    channel_varies = np.fmax.reduce(signal) > np.fmin.reduce(signal)
    if not channel_varies.any():
        return STRAIGHT_LINE
    error_filter = STRAIGHT_LINE if earlier is None else earlier
    rounds = _ROUNDS_FROM_SCRATCH if error_filter is STRAIGHT_LINE else 1
    for _ in range(rounds):
        completed = interpolate(signal, is_short_gap, error_filter)
        fitted = _fit_once(completed, order, error_filter)
        if fitted is None:
            return None
        error_filter = fitted
    return error_filter


def interpolate(signal: Array, is_short_gap: Mask, error_filter: Array) -> Array:
    """Return a copy of the signal with its short gaps estimated.

    Any other lost or broken value is a break, across which nothing is predicted. A gap that comes too soon
    after a break, or after the start, has too little to go by and stays NaN.
    """
    is_break = ~(np.abs(signal) < _LARGEST_VALUE) & ~is_short_gap
    # Channels that lost the same samples, as all of them usually have, share one set of equations.
    channels_by_pattern: dict[bytes, list[int]] = defaultdict(list)
    patterns = np.concatenate([is_short_gap, is_break]).T.copy()
    for channel in np.flatnonzero(is_short_gap.any(axis=0)).tolist():
        channels_by_pattern[patterns[channel].tobytes()].append(channel)
    completed = signal.copy()
    for channels in channels_by_pattern.values():
        gap_rows = np.flatnonzero(is_short_gap[:, channels[0]])
        estimates = _estimate(signal[:, channels], gap_rows, is_break[:, channels[0]], error_filter)
        completed[gap_rows[:, None], channels] = estimates
    return completed


def _estimate(signal: Array, gap_rows: Indices, is_break: Mask, error_filter: Array) -> Array:
    """Estimate these rows, for channels that share their gaps and breaks."""
    length = len(error_filter)
    is_known = ~is_break
    is_known[gap_rows] = False
    # Work around a known sample: an electrode's offset then costs no precision, and a flat channel stays flat.
    offset = signal[np.argmax(is_known)]
    centred = np.where(is_known[:, None], signal - offset, 0.0)
    # There is one equation for each stretch of the filter's length that holds no break.
    breaks_so_far = np.append(0, np.cumsum(is_break))
    starts = np.flatnonzero(breaks_so_far[length:] == breaks_so_far[:-length])
    if not len(starts):
        return signal[gap_rows]
    errors = _prediction_errors(centred, error_filter)[starts]
    # Each column tells how one lost sample moves every prediction error.
    margin = np.zeros(len(signal))
    padded_filter = np.concatenate([margin, error_filter, margin])
    influence = padded_filter[len(margin) + gap_rows - starts[:, None]]
    normal_matrix = influence.T @ influence + _RIDGE * np.eye(len(gap_rows))
    estimates: Array = offset - np.linalg.solve(normal_matrix, influence.T @ errors)
    # A lost sample without a whole stretch before it cannot be predicted, and stays lost.
    ends_a_stretch = np.zeros(len(signal), bool)
    ends_a_stretch[starts + length - 1] = True
    estimates[~ends_a_stretch[gap_rows]] = np.nan
    return estimates


def _prediction_errors(signal: Array, error_filter: Array) -> Array:
    """Return the error of each prediction that the signal is long enough for, as (predictions, channels)."""
    # Laid end to end, all channels are filtered in one call. What straddles two of them is cut off again.
    in_a_row = np.convolve(signal.T.ravel(), error_filter[::-1])[: signal.size]
    return in_a_row.reshape(signal.shape[::-1]).T[len(error_filter) - 1 :]


def _fit_once(signal: Array, order: int, earlier: Array) -> Array | None:
    """Fit the model by least squares, to the steps from sample to sample, which carry no offset."""
    signal = np.where(np.abs(signal) < _LARGEST_VALUE, signal, np.nan)
    steps = np.diff(signal, axis=0)
    if len(steps) <= order:
        return None
    # Scale each channel by its prediction errors, so that a noisy one cannot outweigh the others.
    # Its hum is predictable and so keeps its full weight, which makes the model follow it closely.
    scales = _size_by_channel(_prediction_errors(signal, earlier), 0.5)
    is_sound = (np.abs(steps) <= _WILD_STEP * _size_by_channel(steps, 0.9)) & (scales > 0)
    # Each run of order + 1 sound steps on a channel gives one equation. Of very many, an even sample is used.
    unsound_so_far = np.pad(np.cumsum(~is_sound, axis=0), ((1, 0), (0, 0)))
    is_whole = unsound_so_far[order + 1 :] == unsound_so_far[: -order - 1]
    if is_whole.any(axis=1).sum() < _FEWEST_EQUATIONS_PER_WEIGHT * order:
        return None
    channels, starts = np.nonzero(is_whole.T)
    chosen = slice(None, None, 1 + len(starts) // _MOST_EQUATIONS)
    stretches = sliding_window_view(steps, order + 1, axis=0)[starts[chosen], channels[chosen]]
    stretches /= scales[channels[chosen], None]
    products = stretches.T @ stretches
    # In a damaged signal, one lag can be vastly larger than the others. A ridge that is small beside it would be lost.
    ridge = _RIDGE * (1 + products.diagonal()[:order].max()) * np.eye(order)
    weights = np.linalg.solve(products[:order, :order] + ridge, products[:order, order])
    # The weights apply to steps. Convolving with a first difference makes them apply to samples.
    return np.convolve(np.append(-weights, 1.0), STRAIGHT_LINE)


def _size_by_channel(values: Array, quantile: float) -> Array:
    """Return that quantile of each column's absolute values, leaving out NaN."""
    ranked = np.sort(np.abs(values), axis=0)  # NaN sorts last.
    ranks = (quantile * np.isfinite(ranked).sum(axis=0)).astype(int)
    sizes: Array = ranked[ranks, np.arange(values.shape[1])]
    return sizes
