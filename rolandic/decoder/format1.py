"""The scale watch and the command trigger for models of format 1.

The threshold of such a model was set under these rules, so they must not change.
"""

from collections import deque
from math import exp
from statistics import median_low

from rolandic.decoder.classifiers import softmax
from rolandic.decoder.manifest import Manifest
from rolandic.decoder.quality.scale import OFF_SCALE
from rolandic.dsp.filters import BlockFilter
from rolandic.eeg.markers import REST
from rolandic.eeg.units import MICROVOLTS_PER, amplitude

_TOLERANCE = 8.0  # The amplitudes of people and headsets differ by less than this factor.
_CHECKS_KEPT = 5
_HOPS_PER_EARLY_CHECK = 10
_HOPS_PER_CHECK = 100
_GAIN_RANGE = (1e-9, 1e12)
_RELEASE_SHARE = 0.6  # A command is released when its evidence falls below this share of the threshold.
_LARGEST_EXPONENT = 500.0  # This keeps `exp` from overflowing.


class ScaleWatch:
    """Corrects a stream's scale by comparing the median of its last five amplitudes with the training signal's.

    A wrong unit is corrected whenever it shows. Any other factor beyond the tolerance is accepted only during the first
    five checks. Later it means that the electrodes have come off, and then nothing must be decoded.
    """

    def __init__(self, manifest: Manifest) -> None:
        self._expected_uv = manifest.amplitude_uv
        self._rate_hz = manifest.timing.rate_hz
        self._channels = len(manifest.channels)
        self._amplitudes: deque[float] = deque(maxlen=_CHECKS_KEPT)
        self._accepted_gains = list(MICROVOLTS_PER.values())
        self._next_check = _HOPS_PER_EARLY_CHECK
        self.gain = 1.0
        self.problem: str | None = None

    def observe(self, source: BlockFilter, hops: int, hops_since_gap: int) -> bool:
        """Check the amplitude of the raw signal if a check is due. This watch never resets the artifact gate."""
        if hops >= self._next_check and hops_since_gap >= _HOPS_PER_EARLY_CHECK:
            eeg = source.history.latest()[:, : self._channels]
            self._check(amplitude(eeg, self._rate_hz), hops)
        return False

    def _check(self, measured_uv: float, hops: int) -> None:
        """Set `gain` and `problem` from a new amplitude. The present gain is kept for as long as it fits."""
        is_early = len(self._amplitudes) < _CHECKS_KEPT
        interval = _HOPS_PER_EARLY_CHECK if is_early or self.problem else _HOPS_PER_CHECK
        self._next_check = hops + interval
        if not measured_uv > 0:
            return
        self._amplitudes.append(measured_uv)
        needed = self._expected_uv / median_low(self._amplitudes)
        candidates = (self.gain, *self._accepted_gains)
        fitting = [gain for gain in candidates if 1 / _TOLERANCE < gain / needed < _TOLERANCE]
        if not fitting and is_early and _GAIN_RANGE[0] < needed < _GAIN_RANGE[1]:
            self._accepted_gains.append(needed)
            fitting = [needed]
        if fitting:
            self.gain = fitting[0]
            self.problem = None
        else:
            self.problem = OFF_SCALE


class AveragingTrigger:
    """Sends a command when a moving average of its class's probability passes the threshold.

    The evidence is the exponential moving average, over ``smoothing_s``, of P(class) × P(not resting). A class that has
    fired cannot fire again until its evidence has fallen well below the threshold, or another class has fired.
    """

    def __init__(self, manifest: Manifest) -> None:
        rule = manifest.commands
        self._classes = manifest.classes
        self._calibration = manifest.calibration
        self._threshold = rule.threshold
        self._uptake = 1 - exp(-manifest.timing.hop_s / rule.smoothing_s) if rule.smoothing_s else 1.0
        self.evidence = dict.fromkeys(manifest.actions, 0.0)
        self.active: str | None = None
        self.rest: float | None = None
        #: This rule does not track the drift of the running mean.
        self.idleness = 0.0

    def step(self, scores: list[float], rest_score: float | None) -> bool:
        """Take the scores of a good window, and return whether `active` has just become a command to send."""
        probabilities = dict(zip(self._classes, softmax(scores, self._calibration.window), strict=True))
        self.rest = probabilities.get(REST)
        intent = 1.0
        if rest_score is not None:
            rest_log_odds = min(_LARGEST_EXPONENT, self._calibration.rest * rest_score)
            intent = 1 / (1 + exp(rest_log_odds))
            self.rest = 1 - intent
        self.evidence = {
            name: old + self._uptake * (intent * probabilities[name] - old) for name, old in self.evidence.items()
        }
        if self.active and self.evidence[self.active] < _RELEASE_SHARE * self._threshold:
            self.active = None
        best = max(self.evidence, key=self.evidence.__getitem__)
        if best == self.active or self.evidence[best] <= self._threshold:
            return False
        self.active = best
        return True

    def skip(self) -> None:
        """Forget the evidence for every command but the active one, which must not be sent again."""
        self.evidence = {name: old if name == self.active else 0.0 for name, old in self.evidence.items()}
