"""Turns a run of uncertain windows into one command for each intention."""

from math import exp
from operator import mul
from typing import Protocol

from rolandic.decoder.manifest import Manifest, Recentring, StateModel

#: A command is held until the evidence for all actions together has fallen below this.
REARM_BELOW = 0.4
# The evidence must stay that low for this long before the next command. A shorter dip lies within one intention.
_SHORTEST_REST_S = 0.5

# A window counts as imagery if the posterior of all actions together is above this.
_IMAGERY_ABOVE = 0.8
# These are the mean lengths of a rest and of an intention in the busiest use.
_REST_S = 2.0
_INTENTION_S = 4.0
# One window can favour one state over another by at most this log-likelihood ratio.
_LARGEST_LOG_RATIO = 6.0
# The recent share of imagery is a moving average with this time constant.
_RECENT_S = 15.0
# The user counts as fully active when the recent share of imagery is this many times the usual share.
_BUSY_SHARE = 2.0
# After a long rest, the odds of an action are multiplied by this.
_LEAST_ACTIVITY = 0.1
# An imbalance between the actions, from 0 to 1, is put down to chance and left uncorrected up to this size.
_CHANCE_IMBALANCE = 0.3


class Trigger(Protocol):
    """What the engine needs of a rule for sending commands."""

    #: The evidence for each command, from 0 to 1. Each window makes a new dictionary, so a caller may keep it.
    evidence: dict[str, float]
    #: The command that was sent and is still being held.
    active: str | None
    #: The probability of rest, if the model knows rest.
    rest: float | None

    @property
    def idleness(self) -> float:
        """How far the features' running mean has drifted towards rest, from 0 to 1."""

    def step(self, scores: list[float], rest_score: float | None) -> bool:
        """Take the scores of a good window, and return whether `active` has just become a command to send."""

    def skip(self) -> None:
        """Take a window that gives no evidence. An intention that was already sent is not sent again after it."""


class StateFilter:
    """Tracks whether the user rests or intends an action, with the forward filter of a hidden Markov model.

    The states are rest and each of the A actions (for the algorithm, see Rabiner 1989). Their lengths are memoryless,
    so the filter assumes no rhythm of cues. With p the last posterior, each good window gives for every action a:

        prior[a] = p[a] × exp(-hop_s / _INTENTION_S) + p[rest] × hop_s / (_REST_S × A)
        ratio[a] = weights[a] · scores + offsets[a] + drift correction[a]
        p[a]     ∝ prior[a] × exp(tempering × ratio[a])

    Rest has the remaining prior and a log-likelihood ratio of 0. No ratio counts as more than `_LARGEST_LOG_RATIO`
    below the best one. Windows overlap and are far from independent, so all those within ``smoothing_s`` together
    count as one observation: tempering = min(1, hop_s / smoothing_s). `_drift_corrections` explains the correction.

    These priors describe a busy user, but rest is the normal state. So `beliefs` is the posterior with the odds of
    every action multiplied by an activity from 0.1 to 1, which is proportional to the share of imagery in about the
    last 15 s. The less imagery the filter has decoded lately, the more evidence a command takes.
    """

    def __init__(self, states: StateModel, hop_s: float, smoothing_s: float, recentring: Recentring) -> None:
        self._states = states
        self._hop_s = hop_s
        self._memory_s = recentring.memory_s
        self._weights_and_offsets = list(zip(states.weights, states.offsets, strict=True))
        actions = len(self._weights_and_offsets)
        self._tempering = hop_s / max(hop_s, smoothing_s)
        self._start_probability = hop_s / _REST_S / actions
        self._stay_probability = exp(-hop_s / _INTENTION_S)
        # Each action's share of the signal that the features' running mean remembers, and how much signal that is.
        self._shares = [states.usual_share / actions] * actions
        self._shares_weight_s = recentring.start_s
        self._recent_share = states.usual_share
        # The probability of each action, given that the user is fully active.
        self._posterior = [0.0] * actions
        #: The probability of each action; the remainder is rest.
        self.beliefs = [0.0] * actions

    def step(self, scores: list[float]) -> None:
        """Update `beliefs` with a good window. ``scores`` holds each class's score and then the score of rest."""
        starting = (1 - sum(self._posterior)) * self._start_probability
        priors = [probability * self._stay_probability + starting for probability in self._posterior]
        log_ratios = [
            sum(map(mul, weights, scores)) + offset + drift
            for (weights, offset), drift in zip(self._weights_and_offsets, self._drift_corrections(), strict=True)
        ]
        # Rest is the last state.
        priors.append(max(0.0, 1 - sum(priors)))
        best = max(0.0, *log_ratios)
        log_ratios.append(0.0)
        odds = [
            prior * exp(self._tempering * max(log_ratio - best, -_LARGEST_LOG_RATIO))
            for prior, log_ratio in zip(priors, log_ratios, strict=True)
        ]
        total = sum(odds)
        rest_odds = odds.pop()
        self._posterior = [each / total for each in odds]
        self._update_shares()

        # The activity stays out of the posterior and the shares. Otherwise an intention that was missed
        # for low activity would lower the activity further.
        activity = self._recent_share / (_BUSY_SHARE * self._states.usual_share)
        activity = min(1.0, max(_LEAST_ACTIVITY, activity))
        total = activity * (total - rest_odds) + rest_odds
        self.beliefs = [activity * each / total for each in odds]

    def skip(self) -> None:
        """Let a hop pass without evidence, so that the posterior decays towards rest. `beliefs` stays as it is."""
        self._posterior = [probability * self._stay_probability for probability in self._posterior]

    @property
    def is_imagery(self) -> bool:
        """Whether the latest window counts as imagery, whatever the user's recent activity."""
        return sum(self._posterior) > _IMAGERY_ABOVE

    @property
    def idleness(self) -> float:
        """How far the features' running mean has drifted towards rest, from 0 to 1; see `_drift_corrections`."""
        states = self._states
        idleness = (states.usual_share - sum(self._shares)) / (states.usual_share - states.idle_share)
        return min(1.0, max(0.0, idleness))

    def _drift_corrections(self) -> list[float]:
        """Return what to add to each action's log-likelihood ratio, to undo the drift of the features' running mean.

        Tangent features are measured from a running mean, which moves towards whatever the user does for minutes.
        After a long rest, rest looks like imagery; after one action has been repeated, the others are favoured.
        The filter tracks each action's share of the signal in that mean, and corrects both effects:

            idleness      = (usual_share - sum of the shares) / (usual_share - idle_share), clipped to 0..1
            correction[a] = -idle_drift × idleness + class_drift × ramp × (share[a] - mean share)

        The imbalance runs from 0, for equal shares, to 1, when one action has all the imagery. The ramp is 0 up to
        an imbalance of `_CHANCE_IMBALANCE`, and rises to 1 from there. Training measures ``idle_drift`` and
        ``class_drift``; both are 0 for a model without a running mean.
        """
        states = self._states
        imagery_share = sum(self._shares)
        actions = len(self._shares)
        for_idling = -states.idle_drift * self.idleness
        mean_share = imagery_share / actions
        lead = max(self._shares) - mean_share
        chance_lead = _CHANCE_IMBALANCE * (imagery_share - mean_share)
        if lead <= chance_lead:
            return [for_idling] * actions
        ramped_drift = states.class_drift * (1 - chance_lead / lead) / (1 - _CHANCE_IMBALANCE)
        return [for_idling + ramped_drift * (share - mean_share) for share in self._shares]

    def _update_shares(self) -> None:
        """Count the latest window as rest or as its likeliest action. The shares forget as the running mean does."""
        is_imagery = self.is_imagery
        self._recent_share += (is_imagery - self._recent_share) * self._hop_s / _RECENT_S
        self._shares_weight_s = min(self._shares_weight_s + self._hop_s, self._memory_s)
        uptake = min(1.0, self._hop_s / self._shares_weight_s)
        self._shares = [share * (1 - uptake) for share in self._shares]
        if is_imagery:
            likeliest = self._posterior.index(max(self._posterior))
            self._shares[likeliest] += uptake


def hops_to_rearm(hop_s: float) -> int:
    """Return how many good windows in a row must lie below `REARM_BELOW` before another command can be sent."""
    return max(1, round(_SHORTEST_REST_S / hop_s))


class CommandTrigger:
    """Sends a command when its evidence passes the threshold and its class is sure, and no other before a rest.

    A command's evidence is the `StateFilter`'s belief in its action, or for a switch the sum over all actions. The
    trigger fires when the largest evidence exceeds the model's threshold, and is also at least the share ``certainty``
    of the sum. The threshold guards against false commands, and the certainty against wrong ones.

    The trigger has hysteresis. It holds the command `active` until the sum falls below `REARM_BELOW`, and sends no
    other until the sum has stayed there for half a second. So evidence that wavers, dips for a moment, or passes from
    one action to another without a rest, gives only one command.
    """

    def __init__(self, manifest: Manifest, states: StateModel) -> None:
        self._rule = manifest.commands
        self._names = manifest.command_names
        self._knows_rest = states.knows_rest
        self._filter = StateFilter(states, manifest.timing.hop_s, self._rule.smoothing_s, manifest.recentring)
        self._hops_to_rearm = hops_to_rearm(manifest.timing.hop_s)
        self._hops_at_rest = 0
        self._is_armed = True
        self.evidence = dict.fromkeys(self._names, 0.0)
        self.active: str | None = None
        self.rest: float | None = None

    @property
    def idleness(self) -> float:
        """How far the features' running mean has drifted towards rest, from 0 to 1."""
        return self._filter.idleness

    def step(self, scores: list[float], rest_score: float | None) -> bool:
        """Take the scores of a good window, and return whether `active` has just become a command to send."""
        self._filter.step([*scores, rest_score or 0.0])
        intent = min(1.0, sum(self._filter.beliefs))
        evidence = [intent] if self._rule.switch else self._filter.beliefs
        self.evidence = dict(zip(self._names, evidence, strict=True))
        self.rest = 1 - intent if self._knows_rest else None
        largest = max(evidence)
        if intent < REARM_BELOW:
            self.active = None
            self._hops_at_rest += 1
            if self._hops_at_rest >= self._hops_to_rearm:
                self._is_armed = True
            return False
        self._hops_at_rest = 0
        if self._is_armed and largest > self._rule.threshold and largest >= self._rule.certainty * intent:
            self.active = self._names[evidence.index(largest)]
            self._is_armed = False
            return True
        return False

    def skip(self) -> None:
        """Take a window that gives no evidence. The active command stays active."""
        self._filter.skip()

    def hold_back(self) -> None:
        """Drop the active command, and send no other until the user has rested."""
        self.active = None
        self._is_armed = False
        self._hops_at_rest = 0
