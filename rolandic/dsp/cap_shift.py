"""Finds how far the cap has moved since training, and turns the tangent space to make up for it.

Whitening by the running mean undoes any linear mixing of the channels up to a rotation. A cap that sits elsewhere mixes
them by some matrix ``A``, which interpolates the old electrodes' signals at the new positions. The whitened signal is
then the old one turned by::

    Q = (A M Aᵀ)^-1/2 A M^1/2        where M is the training signal's mean covariance

The weights no longer lie over their sources, and the scores shrink to a half or less. To find ``A`` without labels, the
bands are compared with each other. Each rhythm has its own sources, so the bands' mean covariances differ in a pattern
that is fixed to the head. `CapShifts` turns the training signal's pattern by the ``Q`` of each shift on a small grid,
and chooses the one that correlates best with the running mean's.

The rotation is right only once the running mean is that of the moved cap. But the mean starts at the training signal's,
and its bounded steps take many minutes to forget a start that lies so far off. Until then every score has an offset,
and imagery is mostly taken for rest. So when a shift is first found, `ShiftingMean` starts again from the mean of the
stream's own recent windows.
"""

from collections import deque
from itertools import product

import numpy as np

from rolandic.dsp.spd import mean_variance, shrink, sqrtm
from rolandic.dsp.tangent import RunningMean, logdet_mean, relative_log, to_vectors
from rolandic.utils.arrays import Array

#: The shifts that are tried, forwards and sideways. Neighbours in the 10-10 system lie about 3.5 cm apart.
SHIFTS_CM = tuple(product((0.0, -2.0, 2.0, -4.0, 4.0), repeat=2))
#: The running mean starts again from at most this many of its latest windows.
RECENT_WINDOWS = 30

# Fewer windows than this hold too few trials and rests to give a new start.
_FEWEST_WINDOWS = 10
# The new start need not be more exact than the windows' own scatter makes it.
_START_TOLERANCE = 0.1
# A shift must correlate this much better than none, so that noise does not move a cap that sits as it did.
_LEAST_GAIN = 0.03
# The cap turns about the centre of a sphere of this radius. The centre is in the coordinates of the positions.
_HEAD_RADIUS_CM = 10.0
_HEAD_CENTRE_CM = np.array([0.0, -1.8, 0.0])
# The interpolation takes two electrodes this far apart to correlate by 1 / e.
_CORRELATION_LENGTH_CM = 20.0
_RIDGE = 1e-9


class CapShifts:
    """The shifts of a cap whose electrodes lay at ``positions_cm`` in training, and gave the mean ``reference``.

    ``positions_cm`` is shaped (channels, 3), to the right, front and top. ``reference`` is (bands, channels, channels).
    """

    def __init__(self, positions_cm: Array, reference: Array) -> None:
        self._positions_cm = positions_cm
        self._reference_root = sqrtm(reference)
        # These are made only for shifts that are found, because most caps have not moved.
        self._rotations: dict[int, Array] = {}
        pattern = _band_pattern(reference)
        # The pattern is whitened by the mean of all bands, so one rotation serves them all.
        common_root = sqrtm(_at_equal_power(reference).mean(axis=0))
        rotations = (self._rotation(shift, common_root) for shift in range(len(SHIFTS_CM)))
        self._patterns = np.array([to_vectors(rotation @ pattern @ rotation.T) for rotation in rotations])

    def likeliest(self, mean: Array) -> int:
        """Return the index in `SHIFTS_CM` of the shift that best explains this running mean. 0 means no shift."""
        correlations = self._patterns @ to_vectors(_band_pattern(mean))
        best = int(correlations.argmax())
        return best if correlations[best] > correlations[0] + _LEAST_GAIN else 0

    def root_of(self, mean: Array, shift: int) -> Array:
        """Return the square root of a running mean with which `relative_log` undoes the shift of this index."""
        root = sqrtm(mean)
        if not shift:
            return root
        if shift not in self._rotations:
            self._rotations[shift] = self._rotation(shift, self._reference_root)
        return root @ self._rotations[shift]

    def _rotation(self, shift: int, root: Array) -> Array:
        """Return how the shift of this index turns a signal that was whitened by the square of ``root``."""
        return _nearest_rotation(_interpolation(self._positions_cm, *SHIFTS_CM[shift]) @ root)


class ShiftingMean(RunningMean):
    """A `RunningMean` that looks for one of the ``shifts`` after each update, and makes up for the one it finds."""

    def __init__(
        self, shifts: CapShifts, start: Array, start_weight: float, memory: float, shrinkage: float, resettles: bool
    ) -> None:
        super().__init__(start, start_weight, memory, shrinkage, resettles)
        self._shifts = shifts
        self._shift = 0
        self._recent: deque[Array] = deque(maxlen=RECENT_WINDOWS)
        self._has_restarted = False

    def update(self, covariance: Array) -> None:
        """Step the mean towards one window's covariances, and start it again if the cap turns out to have moved."""
        super().update(covariance)
        if self.is_settling:
            # The cap is being refitted, so the earlier windows belong to another position.
            self._recent.clear()
            self._has_restarted = False
        self._recent.append(covariance)
        self._shift = self._shifts.likeliest(self.mean)
        if self._shift and not self._has_restarted and len(self._recent) >= _FEWEST_WINDOWS:
            self._restart()

    def root(self) -> Array:
        """Return the square root of the mean with which `relative_log` gives the features of an unmoved cap."""
        return self._shifts.root_of(self.mean, self._shift)

    def _restart(self) -> None:
        """Replace the mean by that of the recent windows alone."""
        self.mean = logdet_mean(shrink(np.array(self._recent), self._shrinkage), _START_TOLERANCE)
        self._weight = min(len(self._recent), self._memory)
        self._shift = self._shifts.likeliest(self.mean)
        self._has_restarted = True


def _interpolation(positions_cm: Array, forwards_cm: float, rightwards_cm: float) -> Array:
    """Return the matrix that predicts the shifted electrodes from the unshifted ones, by simple kriging."""
    pitch = forwards_cm / _HEAD_RADIUS_CM
    roll = rightwards_cm / _HEAD_RADIUS_CM
    tip_forwards = np.array([[1, 0, 0], [0, np.cos(pitch), np.sin(pitch)], [0, -np.sin(pitch), np.cos(pitch)]])
    tip_rightwards = np.array([[np.cos(roll), 0, np.sin(roll)], [0, 1, 0], [-np.sin(roll), 0, np.cos(roll)]])
    before = positions_cm - _HEAD_CENTRE_CM
    after = before @ (tip_rightwards @ tip_forwards).T
    among_old = _correlations(before, before) + _RIDGE * np.eye(len(before))
    return np.linalg.solve(among_old, _correlations(before, after)).T


def _correlations(first_cm: Array, second_cm: Array) -> Array:
    """Return the correlation that is assumed between each of the first positions and each of the second."""
    distances_cm = np.linalg.norm(first_cm[:, None] - second_cm, axis=2)
    return np.asarray(np.exp(-distances_cm / _CORRELATION_LENGTH_CM))


def _nearest_rotation(matrices: Array) -> Array:
    """Return the orthogonal factor of each matrix's polar decomposition, which is (B Bᵀ)^-1/2 B for a matrix B."""
    left, _, right = np.linalg.svd(matrices)
    return np.asarray(left @ right)


def _at_equal_power(mean: Array) -> Array:
    return mean / mean_variance(mean)


def _band_pattern(mean: Array) -> Array:
    """Return how each band's covariance differs in shape from that of all bands, scaled to a length of 1."""
    bands = _at_equal_power(mean)
    common = bands.mean(axis=0)
    pattern = relative_log(bands, common, sqrtm(common))
    pattern -= pattern.mean(axis=0)
    pattern -= mean_variance(pattern) * np.eye(mean.shape[-1])
    return pattern / (float(np.linalg.norm(pattern)) or 1.0)
