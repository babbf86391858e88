"""Notices cues that come twice a trial, as a preview and a start, or as a start and an end."""

from collections.abc import Sequence
from itertools import groupby, pairwise
from statistics import median

from rolandic.eeg.markers import SAME_CUE_S, UNLABELLED_CUE

_FEWEST_PAIRS = 4
_PAIRED_SHARE = 0.85
_SLACK = 1.25
_TELLING_CHANGES = 8  # of class, each after an even count: chance would rarely give that


def cue_pairs(cues: Sequence[tuple[float, str]]) -> list[int]:
    """The index of each pair's first cue, given times and classes. There are none unless nearly all are paired."""
    kept = [at for at, (time_s, name) in enumerate(cues) if not at or abs(time_s - cues[at - 1][0]) >= SAME_CUE_S]
    spells = [list(spell) for name, spell in groupby(kept, lambda at: cues[at][1]) if name != UNLABELLED_CUE]
    leads_s = [cues[spell[1]][0] - cues[spell[0]][0] for spell in spells if len(spell) > 1]
    if len(spells) < 2 or not leads_s:
        return []
    firsts = []
    seconds = set()
    lead_s = median(leads_s)
    for first, second in (pair for spell in spells for pair in pairwise(spell)):
        if first not in seconds and lead_s / _SLACK <= cues[second][0] - cues[first][0] <= lead_s * _SLACK:
            firsts.append(first)
            seconds.add(second)
    if len(firsts) < _FEWEST_PAIRS or 2 * len(firsts) < _PAIRED_SHARE * len(kept):
        return []
    lead_s = median(cues[second][0] - cues[first][0] for first, second in pairwise(kept) if second in seconds)
    pause_s = median(cues[after][0] - cues[before][0] for before, after in pairwise(kept) if before in seconds)
    is_uneven = not lead_s / _SLACK < pause_s < lead_s * _SLACK
    is_telling = len(spells) > _TELLING_CHANGES and 2 * len(firsts) == len(kept)
    return firsts if is_uneven or is_telling else []
