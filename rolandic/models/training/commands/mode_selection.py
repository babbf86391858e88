"""Chooses how a person is to give commands, such as left and right or one switch, and estimates how well it will go.

Each candidate mode comes with its held-out count for every trial. Its worth is::

    (hits - wrong - false) / trials        and as much again, up to 0.3, if it offers several commands

The mode of the highest worth is chosen. Its own count would flatter it, because the best of several noisy scores is
too high by luck. So the choice is cross-validated too: the trials are dealt into five folds, each fold is counted under
the mode that the other four would choose, and those counts are added up. This is the outer loop of nested
cross-validation.

References
----------
Varma and Simon (2006). Bias in error estimation when using cross-validation for model selection. BMC
Bioinformatics 7.
"""

from collections.abc import Sequence
from math import exp
from typing import NamedTuple

from scipy import stats

from rolandic.models.training.commands.counting import CommandCount

#: Several commands are worth more than one, so a switch must serve this much more of the intentions.
_SWITCH_ADVANTAGE = 0.3
#: A switch that serves a smaller share of the intentions is not worth advising.
_LEAST_SWITCH_HIT_SHARE = 0.4

_FOLDS = 5
_SIGNIFICANCE = 0.05


class Candidate(NamedTuple):
    """A mode of giving commands."""

    #: The held-out count of each trial.
    counts: Sequence[CommandCount]
    #: How many different commands the mode offers.
    commands: int


def choose(candidates: Sequence[Candidate]) -> tuple[int, CommandCount]:
    """Return the index of the best candidate, and the cross-validated count of making this choice."""

    def best_without(fold: int | None) -> int:
        return max(range(len(candidates)), key=lambda index: _worth(candidates[index], fold))

    held: list[CommandCount] = []
    for fold in range(_FOLDS):
        held += candidates[best_without(fold)].counts[fold::_FOLDS]
    return best_without(None), sum(held, CommandCount())


def _worth(candidate: Candidate, fold_left_out: int | None) -> float:
    """Return the candidate's worth on all trials but those of one fold."""
    kept = (count for number, count in enumerate(candidate.counts) if number % _FOLDS != fold_left_out)
    net_share = sum(kept, CommandCount()).net_share
    # Several commands that never come are worth no more than one.
    bonus = min(_SWITCH_ADVANTAGE, max(0.0, net_share)) if candidate.commands > 1 else 0.0
    return net_share + bonus


def switch_serves_better(separate: CommandCount, as_switch: CommandCount) -> bool:
    """Return whether to advise one switch in place of a separate command for each class.

    Both counts are of the same held-out trials. The switch must be usable in itself, and must also beat
    the separate commands, whose wrong commands count against their hits, by a clear margin.
    """
    usable_hits = _LEAST_SWITCH_HIT_SHARE * separate.trials
    clearly_more_hits = separate.hits - separate.wrong + _SWITCH_ADVANTAGE * separate.trials
    return as_switch.hits >= max(usable_hits, clearly_more_hits)


def beats_luck(count: CommandCount, commands: int) -> bool:
    """Return whether there are significantly more hits than commands at random would give.

    Random commands are taken as a Poisson process at the rate of the false ones. A trial of ``trial_s`` then gets a
    command with probability ``1 - exp(-rate * trial_s)``, which is the right one in 1 of ``commands`` cases. The hits
    are tested against that binomial distribution, one-sided, at 5 %.
    """
    trial_s = count.trial_s / max(1, count.trials)
    # Count one more false command than was seen, because a short rest may have none by chance.
    chance_of_command = 1 - exp(-trial_s * (count.false + 1) / count.rest_s) if count.rest_s else 1.0
    p_value = stats.binom.sf(count.hits - 1, count.trials, chance_of_command / commands)
    return bool(p_value < _SIGNIFICANCE)
