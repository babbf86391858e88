"""Notices cues that come twice a trial, as a preview and a start, or as a start and an end."""

from collections.abc import Collection, Sequence
from itertools import groupby, pairwise
from statistics import median

from rolandic.eeg.markers import SAME_CUE_S, UNLABELLED_CUE

_FEWEST_PAIRS = 4
# At least this share of the cues must belong to a pair.
_PAIRED_SHARE = 0.85
# Two intervals count as equal if they differ by less than this factor.
_SLACK = 1.25
# By chance, the class would rarely change this many times, and each time after an even number of cues.
_TELLING_CHANGES = 8


def cue_pairs(cues: Sequence[tuple[float, str]], crosses_s: Collection[float] = ()) -> list[int]:
    """Return the index of each pair's first cue, given the cues' times and classes in order.

    A pair is two successive cues of one class, about the usual interval apart. The list is empty unless nearly all
    cues are paired, and the pairs cannot be ordinary trials that happen to repeat a class. A fixation cross
    begins a trial, so no pair spans one of the times ``crosses_s``.
    """
    times_s = [time_s for time_s, _ in cues]
    # Markers at the same moment are one cue.
    kept = [at for at in range(len(cues)) if at == 0 or abs(times_s[at] - times_s[at - 1]) >= SAME_CUE_S]
    # A spell is a run of cues of one class.
    spells = [list(spell) for name, spell in groupby(kept, lambda at: cues[at][1]) if name != UNLABELLED_CUE]
    leads_s = [times_s[spell[1]] - times_s[spell[0]] for spell in spells if len(spell) > 1]
    if len(spells) < 2 or not leads_s:
        return []

    firsts = []
    seconds = set()
    usual_lead_s = median(leads_s)
    for spell in spells:
        for first, second in pairwise(spell):
            interval_s = times_s[second] - times_s[first]
            if any(times_s[first] < cross_s < times_s[second] for cross_s in crosses_s):
                continue
            if first not in seconds and usual_lead_s / _SLACK <= interval_s <= usual_lead_s * _SLACK:
                firsts.append(first)
                seconds.add(second)
    if len(firsts) < _FEWEST_PAIRS or 2 * len(firsts) < _PAIRED_SHARE * len(kept):
        return []

    # Evenly spaced cues are probably ordinary trials, unless every one is paired through many changes of class.
    within_pair_s = median(times_s[after] - times_s[before] for before, after in pairwise(kept) if after in seconds)
    between_pairs_s = median(times_s[after] - times_s[before] for before, after in pairwise(kept) if before in seconds)
    is_uneven = not within_pair_s / _SLACK < between_pairs_s < within_pair_s * _SLACK
    is_telling = len(spells) > _TELLING_CHANGES and 2 * len(firsts) == len(kept)
    return firsts if is_uneven or is_telling else []
