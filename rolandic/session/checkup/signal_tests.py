"""Two things that show in most people's EEG at once, and so test the headset before imagery is blamed."""

import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from rolandic.dsp.gaps import with_short_gaps_filled
from rolandic.dsp.spectral import welch
from rolandic.eeg.channels import motor_side
from rolandic.eeg.markers import EYES_CLOSED, EYES_OPEN, FISTS, REST
from rolandic.utils.arrays import Array

#: Each marker, and how long it lasts in seconds.
PHASES = ((EYES_OPEN, 5.0), (EYES_CLOSED, 5.5), (REST, 3.0), (FISTS, 4.0), (REST, 3.5), (FISTS, 4.0))
REACTION_S = 0.7

_ALPHA_HZ = (8, 13)
_MOTOR_HZ = (8, 25)
_LEAST_ALPHA_RISE, _MOST_MU_LEFT = 1.5, 0.8  # as ratios of power
_FEWEST_FOR_AVERAGE = 6
_OVER_THE_HANDS = ("C3", "CP3", "C4", "CP4")


class Finding(NamedTuple):
    is_seen: bool
    text: str


def judge_tests(pieces: Mapping[str, Sequence[Array]], names: Sequence[str], rate_hz: float) -> list[Finding]:
    """``pieces`` holds, for each marker, the signal of its phases."""
    pieces = {marker: [with_short_gaps_filled(each, rate_hz) for each in own] for marker, own in pieces.items()}
    behind = [at for at, name in enumerate(names) if re.match(r"(P|PO|O)[\dz]", name)] or list(range(len(names)))
    rise = _ratios(pieces[EYES_CLOSED], pieces[EYES_OPEN], _ALPHA_HZ, rate_hz)
    if len(names) >= _FEWEST_FOR_AVERAGE:  # alpha from the back of the head would hide mu
        pieces = {marker: [each - each.mean(axis=1, keepdims=True) for each in own] for marker, own in pieces.items()}
    # The first rest follows the closed eyes, whose alpha lingers.
    left = _ratios(pieces[FISTS], [*pieces[EYES_OPEN], *pieces[REST][1:]], _MOTOR_HZ, rate_hz)
    if rise is None or left is None:
        return [Finding(False, "Too much of the signal was lost. Bring the headset nearer, and test again.")]
    return [_alpha_finding(float(np.median(rise[behind]))), _mu_finding(left, names)]


def _alpha_finding(rise: float) -> Finding:
    if rise >= _LEAST_ALPHA_RISE:
        return Finding(True, f"With your eyes closed, alpha rose to {rise:.1f} times its power. This is your EEG.")
    return Finding(
        False,
        f"With your eyes closed, alpha stayed at {rise:.1f} times its power. Check the reference and the ground. "
        "It is weak without electrodes at the back of the head, and in some people.",
    )


def _mu_finding(left: Array, names: Sequence[str]) -> Finding:
    sides = [[at for at, name in enumerate(names) if motor_side(name) == side] for side in ("left", "right")]
    sides = [[at for at in side if names[at] in _OVER_THE_HANDS] or side for side in sides if side]
    if not sides:
        return Finding(False, "The fists cannot be judged, because no electrode is named as over the motor cortex.")
    least = min(float(left[side].mean()) for side in sides)
    if least <= _MOST_MU_LEFT:
        return Finding(True, f"With clenched fists, mu fell by {1 - least:.0%}. The electrodes see your motor cortex.")
    return Finding(
        False,
        "With clenched fists, mu did not fall clearly. Check that C3 and C4 lie a fifth of the way from ear to ear "
        "either side of the crown, keep your jaw loose, and test again.",
    )


def _ratios(
    during: Sequence[Array], before: Sequence[Array], band_hz: tuple[float, float], rate_hz: float
) -> Array | None:
    """For each electrode. None if lost samples leave too little."""
    powers = []
    for pieces in (during, before):
        # Half a second at a time, so that a long gap or a blink spoils only that.
        length = 2 * round(rate_hz / 4)
        steps = [np.diff(each.astype(float), axis=0) for each in pieces]
        parts = [each[at : at + length].T for each in steps for at in range(0, len(each) - length, length // 2)]
        if len(parts := [part for part in parts if np.isfinite(part).all()]) < 4:
            return None
        frequencies, density = welch(np.array(parts), rate_hz)
        is_in = (frequencies >= band_hz[0]) & (frequencies <= band_hz[1])
        powers.append(np.median((density[..., is_in] / frequencies[is_in] ** 2).sum(axis=-1), axis=0))
    ratios: Array = (powers[0] + 1e-30) / (powers[1] + 1e-30)
    return ratios
