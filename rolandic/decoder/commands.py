"""Turns a run of uncertain windows into one command for each intention."""

from math import exp

from rolandic.decoder.manifest import CommandRule
from rolandic.markers import REST

_RELEASE_SHARE = 0.6  # of the threshold


class CommandTrigger:
    """Smooths each class's probability, and fires when one passes the threshold. That class
    cannot fire again until its evidence has fallen well below the threshold."""

    def __init__(self, rule: CommandRule, classes: tuple[str, ...], hop_s: float) -> None:
        self._threshold = rule.threshold
        self._uptake = 1 - exp(-hop_s / rule.smoothing_s) if rule.smoothing_s else 1.0
        self._actions = [index for index, name in enumerate(classes) if name != REST]
        self._held: int | None = None
        self.evidence = [0.0] * len(classes)

    def step(self, probabilities: list[float], intent: float) -> int | None:
        """The class to command, if any. ``intent`` is the probability that the user is not at rest."""
        evidence, best = self.evidence, self._actions[0]
        for index in self._actions:
            evidence[index] += self._uptake * (intent * probabilities[index] - evidence[index])
            if evidence[index] > evidence[best]:
                best = index
        if self._held is not None and evidence[self._held] < _RELEASE_SHARE * self._threshold:
            self._held = None
        if best == self._held or evidence[best] <= self._threshold:
            return None
        self._held = best
        return best

    def skip(self) -> None:
        """A bad window: evidence starts over, but an intention already sent is not sent again."""
        for index in self._actions:
            if index != self._held:
                self.evidence[index] = 0.0
