"""How a model of format 1 watches the scale and finds commands. Its threshold was set by these rules, so they stay."""

from collections import deque
from math import exp
from statistics import median_low

from rolandic.decoder.classifiers import softmax
from rolandic.decoder.manifest import Manifest
from rolandic.decoder.quality.scale import OFF_SCALE
from rolandic.dsp.filters import BlockFilter
from rolandic.eeg.markers import REST
from rolandic.eeg.units import MICROVOLTS_PER, amplitude

_TOLERANCE = 8.0  # people and headsets differ by less than this
_CHECKS_KEPT = 5
_HOPS_PER_EARLY_CHECK = 10
_HOPS_PER_CHECK = 100
_GAIN_RANGE = (1e-9, 1e12)
_RELEASE_SHARE = 0.6  # of the threshold


class ScaleWatch:
    """A false unit is mended whenever it shows. Any other factor is accepted only at the start:
    later it means that the electrodes have come off, and then nothing must be decoded."""

    def __init__(self, manifest: Manifest) -> None:
        self._expected_uv = manifest.amplitude_uv
        self._rate_hz = manifest.timing.rate_hz
        self._channels = len(manifest.channels)
        self._amplitudes: deque[float] = deque(maxlen=_CHECKS_KEPT)
        self._accepted = list(MICROVOLTS_PER.values())
        self._next_check = _HOPS_PER_EARLY_CHECK
        self.gain = 1.0
        self.problem: str | None = None

    def observe(self, source: BlockFilter, hops: int, hops_since_gap: int) -> bool:
        if hops >= self._next_check and hops_since_gap >= _HOPS_PER_EARLY_CHECK:
            self._check(amplitude(source.history.latest()[:, : self._channels], self._rate_hz), hops)
        return False

    def _check(self, measured_uv: float, hops: int) -> None:
        is_early = len(self._amplitudes) < _CHECKS_KEPT
        self._next_check = hops + (_HOPS_PER_EARLY_CHECK if is_early or self.problem else _HOPS_PER_CHECK)
        if not measured_uv > 0:
            return
        self._amplitudes.append(measured_uv)
        needed = self._expected_uv / median_low(self._amplitudes)
        fitting = [gain for gain in (self.gain, *self._accepted) if 1 / _TOLERANCE < gain / needed < _TOLERANCE]
        if not fitting and is_early and _GAIN_RANGE[0] < needed < _GAIN_RANGE[1]:
            self._accepted.append(needed)
            fitting = [needed]
        self.problem = None if fitting else OFF_SCALE
        self.gain = fitting[0] if fitting else self.gain


class AveragingTrigger:
    """Smooths each class's probability, and fires when one passes the threshold. That class
    cannot fire again until its evidence has fallen well below the threshold."""

    def __init__(self, manifest: Manifest) -> None:
        rule = manifest.commands
        self._classes = manifest.classes
        self._calibration = manifest.calibration
        self._threshold = rule.threshold
        self._uptake = 1 - exp(-manifest.timing.hop_s / rule.smoothing_s) if rule.smoothing_s else 1.0
        self.evidence = dict.fromkeys(manifest.actions, 0.0)
        self.active: str | None = None
        self.rest: float | None = None

    def step(self, scores: list[float], rest_score: float | None) -> bool:
        probabilities = dict(zip(self._classes, softmax(scores, self._calibration.window), strict=True))
        self.rest = probabilities.get(REST)
        intent = 1.0
        if rest_score is not None:
            intent = 1 / (1 + exp(min(500.0, self._calibration.rest * rest_score)))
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
        self.evidence = {name: old if name == self.active else 0.0 for name, old in self.evidence.items()}
