"""Computes log-power features, through common spatial patterns, or straight from the channels."""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np
from sklearn.utils.validation import check_is_fitted

from rolandic.decoder.features import POWER_FLOOR
from rolandic.dsp.spd import mean_variance, shrink
from rolandic.models.estimators.covariances import TakesCovariances
from rolandic.models.estimators.eigen import generalised_eigh
from rolandic.utils.arrays import Array

# A direction with less than this share of the strongest one's variance holds no signal.
_RANK_TOLERANCE = 1e-10


class _LogPower(TakesCovariances):
    """A base for transformers that give the log-variances of their spatial ``filters_``."""

    filters_: Array

    def transform(self, X: Any) -> Array:
        """Return the natural logarithm of each filter's variance, shaped (n_windows, n_bands × n_filters)."""
        check_is_fitted(self)
        covariances = self._covariances(self._windows(X, reset=False))
        power = (covariances @ self.filters_ * self.filters_).sum(axis=2)
        features: Array = np.log(np.maximum(power, 0) + POWER_FLOOR)
        return features.reshape(len(power), -1)


class BandPower(_LogPower):
    """The log-variance of each channel in each band.

    ``X`` is as for `CSP`. The result is shaped (n_windows, n_bands × n_channels).

    Attributes
    ----------
    filters_ : ndarray, shape (n_bands, n_channels, n_channels)
        Identity matrices.

    References
    ----------
    Pfurtscheller and Neuper (2001). Motor imagery and direct brain-computer communication.
    Proceedings of the IEEE 89(7).

    Examples
    --------
    >>> import numpy as np
    >>> from rolandic.estimators import BandPower
    >>> windows = np.random.default_rng(0).normal(scale=10, size=(40, 3, 160))
    >>> np.exp(BandPower().fit_transform(windows).mean(axis=0) / 2).round()
    array([10., 10., 10.])
    """

    def fit(self, X: Any, y: Any = None) -> Self:
        """Record the number of bands and channels."""
        _, bands, channels, _ = self._covariances(self._windows(X, reset=True)).shape
        self.filters_ = np.array([np.eye(channels)] * bands)
        return self

    def describe_features(self, channels: Sequence[str], bands: Sequence[str]) -> list[str]:
        """Return a name for each feature, from the names of the channels and bands."""
        return [f"{channel} {band}" for band in bands for channel in channels]


class CSP(_LogPower):
    """Common spatial patterns: the log-variances of the spatial filters that best tell the classes apart.

    ``X`` is band-passed EEG in any unit, shaped (n_windows, n_channels, n_samples), or its
    covariances, shaped (n_windows, n_channels, n_channels) as in pyRiemann. Either may have an axis
    of bands after the first, as `Covariances` gives; each band then gets filters of its own.

    Parameters
    ----------
    n_components : int, default=6
        Filters for each band, taken in turn from both ends of the spectrum. With more than two
        classes, each class is set against the rest and gets half as many.
    shrinkage : float, default=0.05
        From 0 to 1: how far each class's mean covariance is blended with a scaled identity.
    eigensolver : {"lapack", "householder"}, default="lapack"
        See `generalised_eigh`.

    Attributes
    ----------
    classes_ : ndarray, shape (n_classes,)
        The labels seen in `fit`.
    filters_ : ndarray, shape (n_bands, n_channels, n_filters)
        The weights that make each component from the channels.
    patterns_ : ndarray, shape (n_bands, n_channels, n_filters)
        How each component shows on the scalp.

    References
    ----------
    Ramoser, Müller-Gerking and Pfurtscheller (2000). Optimal spatial filtering of single trial EEG
    during imagined hand movement. IEEE Transactions on Rehabilitation Engineering 8(4).

    Examples
    --------
    >>> import numpy as np
    >>> from rolandic.estimators import CSP
    >>> windows, labels = np.random.default_rng(0).normal(size=(40, 8, 160)), np.arange(40) % 2
    >>> windows[labels == 1, 5] *= 3
    >>> csp = CSP(n_components=2).fit(windows, labels)
    >>> csp.transform(windows).shape, int(csp.patterns_[0, :, 0].argmax())
    ((40, 2), 5)
    """

    def __init__(self, n_components: int = 6, shrinkage: float = 0.05, eigensolver: str = "lapack") -> None:
        self.n_components = n_components
        self.shrinkage = shrinkage
        self.eigensolver = eigensolver

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = True
        return tags

    def fit(self, X: Any, y: Any) -> Self:
        """Find the filters from windows and their labels, shaped (n_windows,)."""
        data, targets = self._labelled_windows(X, y)
        covariances = self._covariances(data)
        # Give every window the same power, so that no loud one dominates its class's mean.
        normalised = covariances / np.maximum(mean_variance(covariances), POWER_FLOOR)
        means = np.array([normalised[targets == target].mean(axis=0) for target in range(len(self.classes_))])
        # A common average or bridged electrodes leave directions without signal. Drop them, since their
        # rounding noise could give the most extreme eigenvalues.
        variances, directions = np.linalg.eigh(means.mean(axis=(0, 1)))
        subspace = directions[:, variances > _RANK_TOLERANCE * variances[-1]]
        reduced = shrink(subspace.T @ means @ subspace, self.shrinkage)
        filters = subspace @ np.array([self._band_filters(band) for band in reduced.swapaxes(0, 1)])
        patterns = means.mean(axis=0) @ filters
        # An eigenvector's sign is arbitrary. Choose the one that makes each pattern's largest entry positive.
        strongest_channels = np.abs(patterns).argmax(axis=1)[:, None]
        signs = np.sign(np.take_along_axis(patterns, strongest_channels, axis=1))
        self.filters_ = filters * signs
        self.patterns_ = patterns * signs
        return self

    def _band_filters(self, means: Array) -> Array:
        """Return one band's filters as columns, given the mean covariance of each class."""
        if len(means) == 2:
            # The second class would give the same filters as the first, in reverse order.
            against_rest = means[:1]
            count = self.n_components
        else:
            against_rest = means
            count = max(2, self.n_components // 2)
        count = min(means.shape[1], count)
        # The indices run 0, -1, 1, -2 and so on.
        from_both_ends = [rank // 2 if rank % 2 == 0 else -1 - rank // 2 for rank in range(count)]
        total = means.sum(axis=0)
        solutions = [generalised_eigh(mean, total, self.eigensolver)[1] for mean in against_rest]
        return np.hstack([vectors[:, from_both_ends] for vectors in solutions])

    def describe_features(self, channels: Sequence[str], bands: Sequence[str]) -> list[str]:
        """Return a name for each feature, from the names of the bands."""
        return [f"CSP {number + 1} {band}" for band in bands for number in range(self.filters_.shape[2])]
