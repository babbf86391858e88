"""Sets the two limits that a command must pass: the threshold against false commands, the certainty against wrong ones.

A calibration holds too few false and wrong commands to find either limit from them alone. So each search starts from
the value that gives most people what was asked for, and moves only as far as the held-out count says that it is wrong.

The threshold
-------------
For ``r`` false commands a minute, the search starts at::

    logit(threshold) = min(1.2, 0.6 * separation) - 1.3 * ln(r)        but at most 7

Where the classes lie close together, doubt about the class already holds back most false commands, so less evidence
will do. The separation is that of the most distinct pair. A single command is never in doubt, and counts as infinite.

If that threshold were right, the number of false commands in ``T`` minutes of rest would be Poisson with mean ``r T``.
It is lowered while the count is below the 15th percentile of that distribution, but never below ``min_confidence``.
Then it is raised until neither it nor any higher threshold gives a count above the 85th percentile. On idle recordings
the rate is kept strictly: the upper limit is ``r T`` itself. With less than 10 s of rest, the starting value stands.

The certainty
-------------
If the state filter's probabilities were exact, a certainty of ``1 - w`` would keep the share of wrong commands below
``w``. But the filter takes the windows of a trial for more independent than they are, so the search starts at::

    logit(certainty) = 2 * logit(1 - w) - 1.73 + clip(separation - 1, 0, 1)

That is from 0.85 to 0.94 for the default of 0.15. Here the separation is that of the closest pair. Where it is large,
the filter can be sure of a class from the first few windows of an intention, before the side has shown. Waiting for
more certainty then takes only a moment, and costs few hits.

The certainty is raised while the wrong commands, among the ``n`` that the held-out trials gave, are above the 85th
percentile of Binomial(``n``, ``w``). It is never lowered, and is at least 0.55, so that a tie is never a command.
"""

from collections.abc import Sequence
from math import inf

import numpy as np
from scipy import special, stats

from rolandic.models.settings import Settings
from rolandic.models.training.commands.counting import CommandCount
from rolandic.models.training.commands.held_out import Played, Trace, count_trials

# The thresholds to choose from, evenly spaced in log-odds from a probability of 0.4 to nearly 1.
_THRESHOLDS = special.expit(np.arange(-0.4, 12, 0.05))
# The log-odds of the threshold that gives most people one false command a minute. They rise with the separation of the
# classes, in standard deviations, up to a limit.
_USUAL_LOG_ODDS_PER_SEPARATION = 0.6
_HIGHEST_USUAL_LOG_ODDS = 1.2
# The log-odds fall by this much for each unit of the natural logarithm of the allowed rate.
_LOG_ODDS_PER_LOG_RATE = 1.3
# The search starts no higher than this, even for a rate of 0.
_HIGHEST_STARTING_LOG_ODDS = 7.0
_LEAST_REST_S = 10.0

# The line from the log-odds of a right command to those of the certainty that gives it to most people.
_CERTAINTY_SLOPE = 2.0
_CERTAINTY_OFFSET = -1.73
# Each standard deviation by which the classes' separation exceeds this adds 1 to those log-odds, up to a limit.
_CLEAR_SEPARATION = 1.0
_MOST_ADDED_FOR_SEPARATION = 1.0
_LEAST_CERTAINTY = 0.55
# What the search may add to those log-odds.
_CERTAINTY_RAISES = np.arange(0.0, 8.0, 0.25)

# A count must lie in a tail of this probability to move a limit.
_TAIL = 0.15


def choose_threshold(
    played: Sequence[Played], is_idle: bool, names: Sequence[str], separations: Sequence[float], settings: Settings
) -> float:
    """Return the threshold at which the rest in these recordings gives about the allowed rate of false commands.

    It assumes the usual certainty. Raising that afterwards only holds commands back.
    """
    allowed_per_minute = settings.false_commands_per_minute
    certainty = usual_certainty(settings.wrong_command_share, separations)
    lowest = int(np.searchsorted(_THRESHOLDS, settings.min_confidence - 1e-9))
    usual = int(np.searchsorted(_THRESHOLDS, _usual_threshold(allowed_per_minute, separations)))
    chosen = max(usual, lowest)
    rest_minutes = _rest_minutes(played)
    if rest_minutes is None:
        return float(_THRESHOLDS[chosen])

    counts = np.sum([Trace(each, names, certainty).commands_at_rest(_THRESHOLDS) for each in played], axis=0)
    expected = allowed_per_minute * rest_minutes
    fewest, most = stats.poisson.ppf([_TAIL, 1 - _TAIL], expected)
    if is_idle:
        most = expected
    while chosen > lowest and counts[chosen] < fewest:
        chosen -= 1
    highest_with_too_many = int(np.flatnonzero(counts > most).max(initial=-1))
    chosen = max(chosen, highest_with_too_many + 1)
    return float(_THRESHOLDS[min(chosen, len(_THRESHOLDS) - 1)])


def false_per_minute(
    played: Sequence[Played], names: Sequence[str], threshold: float, certainty: float
) -> float | None:
    """Return the rate of commands during the rest in these recordings, or None if there is too little rest."""
    rest_minutes = _rest_minutes(played)
    if rest_minutes is None:
        return None
    counts = [Trace(each, names, certainty).commands_at_rest(np.array([threshold])) for each in played]
    return float(np.sum(counts) / rest_minutes)


def _rest_minutes(played: Sequence[Played]) -> float | None:
    """Return how much rest the recordings hold, or None if it is too little to count commands in."""
    minutes = sum(each.rest_minutes for each in played)
    return minutes if 60 * minutes >= _LEAST_REST_S else None


def _usual_threshold(allowed_per_minute: float, separations: Sequence[float]) -> float:
    """Return the threshold that gives most people this rate of false commands."""
    log_odds = min(_HIGHEST_USUAL_LOG_ODDS, _USUAL_LOG_ODDS_PER_SEPARATION * max(separations, default=inf))
    with np.errstate(divide="ignore"):
        log_odds -= _LOG_ODDS_PER_LOG_RATE * np.log(allowed_per_minute)
    return float(special.expit(min(log_odds, _HIGHEST_STARTING_LOG_ODDS)))


def usual_certainty(wrong_share: float, separations: Sequence[float]) -> float:
    """Return the certainty that gives this share of wrong commands to most people whose classes lie so far apart."""
    log_odds = _CERTAINTY_SLOPE * special.logit(1 - wrong_share) + _CERTAINTY_OFFSET
    log_odds += np.clip(min(separations, default=0.0) - _CLEAR_SEPARATION, 0.0, _MOST_ADDED_FOR_SEPARATION)
    return max(_LEAST_CERTAINTY, float(special.expit(log_odds)))


def choose_certainty(
    played: Sequence[Played], names: Sequence[str], threshold: float, separations: Sequence[float], wrong_share: float
) -> float:
    """Return the least certainty, from the usual one upwards, at which not too many commands are wrong."""
    certainties = special.expit(special.logit(usual_certainty(wrong_share, separations)) + _CERTAINTY_RAISES).tolist()
    for certainty in certainties:
        count = sum(count_trials(played, names, threshold, certainty), CommandCount())
        if not count.wrong or count.wrong <= stats.binom.ppf(1 - _TAIL, count.hits + count.wrong, wrong_share):
            break
    return float(certainty)
