"""Maps covariance matrices to their tangent space, and classifies them there."""

from typing import Any, NamedTuple, Self

import numpy as np
from scipy import optimize, special
from sklearn.utils.validation import check_is_fitted

from rolandic.dsp.spd import invsqrtm, logm, shrink, sqrtm
from rolandic.dsp.tangent import geometric_mean, to_matrices, to_vectors
from rolandic.models.estimators.base import ScoringClassifier
from rolandic.models.estimators.covariances import TakesCovariances
from rolandic.models.estimators.logistic import fit_logistic
from rolandic.utils.arrays import Array, Indices

# This share of the prior variance of an electrode's weight is independent of its neighbours.
_ROUGH_SHARE = 0.1
# A prior's weights count for less than 1, because the person's own trials repeat part of what the prior knows.
_PRIOR_WEIGHT = 0.7
# Before seeing the person's trials, the trust in a prior is taken to be 1, with this standard deviation.
_TRUST_SPREAD = 1.0
_TRUST_BOUNDS = (-10, 10)


class TangentSpace(TakesCovariances):
    """Tangent vectors at the Riemannian mean of the training data.

    ``X`` is as for `CSP`: windows or their covariances. The result is shaped (n_windows, n_bands ×
    n_channels × (n_channels + 1) / 2), and does not depend on the signal's unit. This is for windows
    in no order; the ``tangent`` recipe instead follows the stream with a running mean.

    Parameters
    ----------
    shrinkage : float, default=0.001
        From 0 to 1: how far each covariance is blended with a scaled identity.

    Attributes
    ----------
    reference_ : ndarray, shape (n_bands, n_channels, n_channels)
        The mean, in the square of the signal's unit.

    References
    ----------
    Barachant, Bonnet, Congedo and Jutten (2012). Multiclass brain-computer interface classification
    by Riemannian geometry. IEEE Transactions on Biomedical Engineering 59(4).

    Examples
    --------
    >>> import numpy as np
    >>> from rolandic.estimators import TangentSpace
    >>> space = TangentSpace().fit([np.eye(2), 4 * np.eye(2)])
    >>> space.reference_.round(6).tolist()
    [[[2.0, 0.0], [0.0, 2.0]]]
    >>> space.transform([2 * np.e * np.eye(2)]).round(6).tolist()
    [[1.0, 0.0, 1.0]]
    """

    def __init__(self, shrinkage: float = 0.001) -> None:
        self.shrinkage = shrinkage

    def fit(self, X: Any, y: Any = None) -> Self:
        """Find the Riemannian mean of the covariances."""
        covariances = shrink(self._covariances(self._windows(X, reset=True)), self.shrinkage)
        self.reference_ = geometric_mean(covariances)
        return self

    def transform(self, X: Any) -> Array:
        """Return the upper triangle of each whitened covariance's logarithm, weighted to keep distances."""
        check_is_fitted(self)
        covariances = shrink(self._covariances(self._windows(X, reset=False)), self.shrinkage)
        whitener = invsqrtm(self.reference_)
        return to_vectors(logm(whitener @ covariances @ whitener))


def scalp_smoother(positions_cm: Array, width_cm: float, delays: int = 1) -> Array:
    """Return the matrix by which `TangentClassifier` makes its weights smooth over the scalp.

    It is ``S = K^(1/2)``, where ``K`` is a Gaussian kernel over the electrodes, with ones on its diagonal::

        K[i, j] = 0.9 * exp(-d[i, j]^2 / (2 * width_cm^2))        for electrodes d[i, j] cm apart

    The classifier fits a weight matrix ``V`` to the smoothed tangent matrices ``S X S``, and uses ``W = S V S`` on the
    plain ones, which gives the same scores. Its L2 penalty on ``V`` is therefore a Gaussian prior on ``W`` with the
    covariance ``K ⊗ K``: the weights of neighbouring electrodes are expected to be alike, and rough patterns are
    penalised most. The factor 0.9 leaves each electrode some freedom of its own, and keeps ``K`` invertible.

    ``positions_cm`` has a row for each electrode. One whose position is NaN has no neighbours. Each of the ``delays``
    copies of the channels is smoothed by itself.
    """
    distances = np.linalg.norm(positions_cm[:, None] - positions_cm, axis=2)
    kernel = np.nan_to_num(np.exp(-0.5 * (distances / width_cm) ** 2)) * (1 - _ROUGH_SHARE)
    np.fill_diagonal(kernel, 1.0)
    return np.asarray(np.kron(np.eye(delays), sqrtm(kernel)))


class Mirror(NamedTuple):
    """How the head is mirrored, and how far a classifier's weights are to look the same after that."""

    #: The index of each channel's twin and of each class's twin, when left and right are swapped.
    channels: tuple[int, ...]
    classes: tuple[int, ...]
    #: From 0 to 1: the share that is removed of the part of the weights that mirroring would change.
    strength: float


class TangentClassifier(ScoringClassifier):
    """Logistic regression on tangent vectors, with weights that are smooth over the scalp.

    ``X`` is shaped (n_windows, n_features), as `TangentSpace` gives it. Classes count equally.

    With a ``prior``, the L2 penalty draws the weights towards ``0.7 * trust * prior`` and not towards 0, so these
    windows fit only the difference. ``trust`` is the maximum a posteriori estimate of a factor on the prior's scores.
    It is the ``t`` that maximises::

        sum over trials of log softmax(t * s)[true class]  -  (t - 1)^2 / 2

    where ``s`` is the prior's mean score over a trial's windows, less its mean over all trials. So a few trials leave
    the trust near 1. Many that the prior does not predict bring it to 0, and those of someone whose rhythms are the
    mirror image of other people's make it negative. The factor 0.7 leaves room for the person's own weights.

    Parameters
    ----------
    C : float, default=0.1
        The inverse of the L2 penalty.
    smoother : ndarray, shape (n_channels, n_channels), default=None
        A symmetric matrix that makes neighbouring electrodes share their weights: a source in the
        cortex shows on several, while noise in a few dozen trials does not.
    prior : ndarray, shape (n_classes, n_features), default=None
        Weights from other people. The fit starts from them, as far as they predict these trials.
    trust : float, default=None
        A fixed trust in the prior, in place of the estimate.
    mirror : Mirror, default=None
        If given, the weights are blended with those of the mirrored head. That favours weights that are antisymmetric
        between the hemispheres for left against right, and symmetric for any other difference.

    Attributes
    ----------
    coef_ : ndarray, shape (n_classes, n_features), or (1, n_features) for two classes
        The weights.
    intercept_ : ndarray, shape (n_classes,) or (1,)
        The offsets.
    trust_ : float
        With a prior, the factor on its scores.

    References
    ----------
    Barachant, Bonnet, Congedo and Jutten (2012). Multiclass brain-computer interface classification
    by Riemannian geometry. IEEE Transactions on Biomedical Engineering 59(4).

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn.pipeline import make_pipeline
    >>> from rolandic.estimators import TangentClassifier, TangentSpace
    >>> windows, labels = np.random.default_rng(0).normal(size=(60, 8, 160)), np.arange(60) % 2
    >>> windows[labels == 1, 5] *= 2
    >>> pipeline = make_pipeline(TangentSpace(), TangentClassifier()).fit(windows[:40], labels[:40])
    >>> pipeline.score(windows[40:], labels[40:])
    1.0
    """

    def __init__(
        self,
        C: float = 0.1,
        smoother: Array | None = None,
        prior: Array | None = None,
        trust: float | None = None,
        mirror: Mirror | None = None,
    ) -> None:
        self.C = C
        self.smoother = smoother
        self.prior = prior
        self.trust = trust
        self.mirror = mirror

    def fit(self, X: Any, y: Any, groups: Any = None) -> Self:
        """Find the weights. Windows with the same entry in ``groups`` count as one trial in judging the prior."""
        features, targets = self._labelled_features(X, y)
        start: Array = np.zeros((len(self.classes_), features.shape[1]))
        if self.prior is not None:
            trials = np.arange(len(targets)) if groups is None else np.asarray(groups)
            self.trust_ = _trust(features @ self.prior.T, targets, trials) if self.trust is None else self.trust
            start = _PRIOR_WEIGHT * self.trust_ * self.prior
        own, intercepts = fit_logistic(self._smooth(features), targets, self.C, offsets=features @ start.T)
        own = self._smooth(own)
        if self.mirror is not None:
            change = self.mirror.strength * (_mirror_image(own, self.mirror) - own) / 2
            own = own + change
            # The mean window keeps its scores.
            intercepts = intercepts - change @ features.mean(axis=0)
        weights = start + own
        is_binary = len(self.classes_) == 2
        self.coef_ = np.diff(weights, axis=0) if is_binary else weights
        self.intercept_ = np.diff(intercepts) if is_binary else intercepts
        return self

    def _smooth(self, vectors: Array) -> Array:
        """Apply the smoother to both sides of each band's matrix."""
        if self.smoother is None:
            return vectors
        return to_vectors(self.smoother @ to_matrices(vectors, len(self.smoother)) @ self.smoother)


def _mirror_image(weights: Array, mirror: Mirror) -> Array:
    """Return, for each class, its twin's weights on the mirrored head."""
    channels = list(mirror.channels)
    matrices = to_matrices(weights[list(mirror.classes)], len(channels))
    return to_vectors(matrices[..., channels, :][..., channels])


def _trust(scores: Array, targets: Indices, trials: Indices) -> float:
    """Return the most probable factor on the prior's scores, given this person's trials; see `TangentClassifier`."""
    members = [trials == trial for trial in np.unique(trials)]
    pooled = np.array([scores[member].mean(axis=0) for member in members])
    pooled -= pooled.mean(axis=0)
    trial_targets = [targets[member][0] for member in members]
    truths = np.eye(scores.shape[1])[trial_targets]

    def loss(factor: float) -> float:
        likelihood = (truths * special.log_softmax(factor * pooled, axis=1)).sum()
        return float(0.5 * ((factor - 1) / _TRUST_SPREAD) ** 2 - likelihood)

    return float(optimize.minimize_scalar(loss, bounds=_TRUST_BOUNDS, method="bounded").x)
