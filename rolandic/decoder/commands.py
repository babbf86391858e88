"""Turns a run of uncertain windows into one command for each intention."""

from math import exp
from operator import mul
from typing import Protocol

from rolandic.decoder.manifest import Manifest, Recentring, StateModel

#: A command is held until the evidence for all actions together has fallen below this.
REARM_BELOW = 0.4

_IMAGERY_ABOVE = 0.8
_REST_S, _INTENTION_S = 2.0, 4.0  # their mean lengths in the busiest use; they are memoryless, so there is no rhythm
_LARGEST_LOG_RATIO = 6.0  # no single window is surer than this
_RECENT_S = 15.0
_BUSY_SHARE = 2.0  # times the usual share of imagery
_LEAST_ACTIVITY = 0.1
_CHANCE_IMBALANCE = 0.3  # between the actions; less is not corrected


class Trigger(Protocol):
    #: For each command. A new dictionary after each window.
    evidence: dict[str, float]
    active: str | None
    rest: float | None

    def step(self, scores: list[float], rest_score: float | None) -> bool:
        """Take a good window. True if `active` has just become a command to send."""

    def skip(self) -> None:
        """Take a window that tells nothing. An intention already sent is not sent again."""


class StateFilter:
    """A hidden Markov model's forward filter, over rest and each action.

    Rest is the normal state: the less imagery it has decoded lately, the less it expects. It also
    undoes what the features' running mean absorbs when the user does one thing for minutes.
    """

    def __init__(self, states: StateModel, hop_s: float, smoothing_s: float, recentring: Recentring) -> None:
        self._states = states
        self._hop_s = hop_s
        self._memory_s = recentring.memory_s
        self._rows = list(zip(states.weights, states.offsets, strict=True))
        actions = len(self._rows)
        # Windows overlap, so only `smoothing_s` of them together count as one observation.
        self._temper = hop_s / max(hop_s, smoothing_s)
        self._beginning = hop_s / _REST_S / actions
        self._staying = exp(-hop_s / _INTENTION_S)
        self._shares = [states.usual_share / actions] * actions
        self._shares_weight_s = recentring.start_s
        self._recent_share = states.usual_share
        self._in_use = [0.0] * actions  # the beliefs, were the user known to be busy with it
        #: The probability of each action; the remainder is rest.
        self.beliefs = [0.0] * actions

    def step(self, scores: list[float]) -> None:
        """``scores`` are the classes' and then that of rest."""
        beginning = (1 - sum(self._in_use)) * self._beginning
        priors = [belief * self._staying + beginning for belief in self._in_use]
        logs = [
            sum(map(mul, weights, scores)) + offset + drift
            for (weights, offset), drift in zip(self._rows, self._corrections(), strict=True)
        ]
        top = max(0.0, *logs)
        odds = [
            prior * exp(self._temper * max(log - top, -_LARGEST_LOG_RATIO))
            for prior, log in zip([*priors, max(0.0, 1 - sum(priors))], [*logs, 0.0], strict=True)
        ]
        total = sum(odds)
        self._in_use = [each / total for each in odds[:-1]]
        self._count()
        # Kept out of the counts: an intention missed for caution would otherwise breed more caution.
        activity = min(1.0, max(_LEAST_ACTIVITY, self._recent_share / (_BUSY_SHARE * self._states.usual_share)))
        total = activity * (total - odds[-1]) + odds[-1]
        self.beliefs = [activity * each / total for each in odds[:-1]]

    def skip(self) -> None:
        self._in_use = [belief * self._staying for belief in self._in_use]

    @property
    def is_imagery(self) -> bool:
        return sum(self._in_use) > _IMAGERY_ABOVE

    def _corrections(self) -> list[float]:
        states = self._states
        total = sum(self._shares)
        actions = len(self._shares)
        idleness = (states.usual_share - total) / (states.usual_share - states.idle_share)
        idle = -states.idle_drift * min(1.0, max(0.0, idleness))
        even = total / actions
        lead = max(self._shares) - even
        allowed = _CHANCE_IMBALANCE * (total - even)
        if lead <= allowed:
            return [idle] * actions
        pull = states.class_drift * (1 - allowed / lead) / (1 - _CHANCE_IMBALANCE)
        return [idle + pull * (share - even) for share in self._shares]

    def _count(self) -> None:
        """The shares forget as the running mean does."""
        is_imagery = self.is_imagery
        self._recent_share += (is_imagery - self._recent_share) * self._hop_s / _RECENT_S
        self._shares_weight_s = min(self._shares_weight_s + self._hop_s, self._memory_s)
        uptake = min(1.0, self._hop_s / self._shares_weight_s)
        self._shares = [share * (1 - uptake) for share in self._shares]
        if is_imagery:
            self._shares[self._in_use.index(max(self._in_use))] += uptake


class CommandTrigger:
    """Fires when a command's evidence passes the threshold, and not again before the user has rested."""

    def __init__(self, manifest: Manifest, states: StateModel) -> None:
        self._rule = manifest.commands
        self._names = manifest.command_names
        self._knows_rest = states.knows_rest
        self._filter = StateFilter(states, manifest.timing.hop_s, self._rule.smoothing_s, manifest.recentring)
        self.evidence = dict.fromkeys(self._names, 0.0)
        self.active: str | None = None
        self.rest: float | None = None

    def step(self, scores: list[float], rest_score: float | None) -> bool:
        self._filter.step([*scores, rest_score or 0.0])
        intent = min(1.0, sum(self._filter.beliefs))
        evidence = [intent] if self._rule.switch else self._filter.beliefs
        self.evidence = dict(zip(self._names, evidence, strict=True))
        self.rest = 1 - intent if self._knows_rest else None
        if intent < REARM_BELOW:
            self.active = None
        elif self.active is None and max(evidence) > self._rule.threshold:
            self.active = self._names[evidence.index(max(evidence))]
            return True
        return False

    def skip(self) -> None:
        self._filter.skip()
