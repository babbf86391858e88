"""Chooses how a person is to give commands, and scores that choice on trials that had no say in it."""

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
    #: Held out, for each trial.
    counts: Sequence[CommandCount]
    commands: int


def choose(candidates: Sequence[Candidate]) -> tuple[int, CommandCount]:
    """The best one's index, and what to expect of it.

    The best of several scores is too high by luck. So each fold is counted under the candidate that the other folds
    would choose.
    """

    def best_without(fold: int | None) -> int:
        return max(range(len(candidates)), key=lambda index: _worth(candidates[index], fold))

    held = [count for fold in range(_FOLDS) for count in candidates[best_without(fold)].counts[fold::_FOLDS]]
    return best_without(None), sum(held, CommandCount())


def _worth(candidate: Candidate, fold_left_out: int | None) -> float:
    kept = (count for number, count in enumerate(candidate.counts) if number % _FOLDS != fold_left_out)
    return sum(kept, CommandCount()).net_share + _SWITCH_ADVANTAGE * (candidate.commands > 1)


def switch_serves_better(separate: CommandCount, as_switch: CommandCount) -> bool:
    """Return whether to advise one switch in place of a separate command for each class.

    Both counts are of the same held-out trials. The switch must be usable in itself, and must also beat
    the separate commands, whose wrong commands count against their hits, by a clear margin.
    """
    usable_hits = _LEAST_SWITCH_HIT_SHARE * separate.trials
    clearly_more_hits = separate.hits - separate.wrong + _SWITCH_ADVANTAGE * separate.trials
    return as_switch.hits >= max(usable_hits, clearly_more_hits)


def beats_luck(count: CommandCount, commands: int, trial_s: float) -> bool:
    """Whether there are more hits than commands at random would give, at the rate of those between the trials."""
    # One more than was seen: a short rest may show none by chance.
    fires = 1 - exp(-trial_s * (count.false + 1) / count.rest_s) if count.rest_s else 1.0
    return bool(stats.binom.sf(count.hits - 1, count.trials, fires / commands) < _SIGNIFICANCE)
