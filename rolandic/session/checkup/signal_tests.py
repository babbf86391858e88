"""The signal tests: alpha should rise when the eyes close, and mu should fall when the fists clench.

Both effects show in most people's EEG without any training. They therefore tell a poor headset from poor imagery.
A person who cannot move imagines the fists. A fall in mu then means the same, but its absence means little.
"""

import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from rolandic.dsp.gaps import with_short_gaps_filled
from rolandic.dsp.spectral import welch
from rolandic.eeg.channels import motor_side
from rolandic.eeg.markers import EYES_CLOSED, EYES_OPEN, FISTS, REST
from rolandic.utils.arrays import Array

#: The marker of each phase, and how long the phase lasts in seconds.
PHASES = ((EYES_OPEN, 5.0), (EYES_CLOSED, 5.5), (REST, 3.0), (FISTS, 4.0), (REST, 3.5), (FISTS, 4.0))
#: This much is left out at the start of each phase, while the person reacts to the prompt.
REACTION_S = 0.7

_ALPHA_HZ = (8, 13)
#: This band holds both mu and beta.
_MOTOR_HZ = (8, 25)
#: The tests pass if alpha's power is multiplied by at least the first ratio, and mu's by at most the second.
_LEAST_ALPHA_RATIO = 1.5
_MOST_MU_RATIO = 0.8
_FEWEST_FOR_AVERAGE_REFERENCE = 6
_FEWEST_SEGMENTS = 4
_POSTERIOR = re.compile(r"(P|PO|O)[\dz]")
_OVER_THE_HANDS = ("C3", "CP3", "C4", "CP4")
#: Added to both powers of a ratio, so that a flat electrode gives 1 and not 0/0.
_TINY_POWER = 1e-30


class Finding(NamedTuple):
    """Whether a test saw its effect, and what to tell the person."""

    is_seen: bool
    text: str


def judge_tests(
    pieces: Mapping[str, Sequence[Array]], names: Sequence[str], rate_hz: float, is_imagined: bool = False
) -> list[Finding]:
    """Return the findings on alpha and on mu, or a single finding if too much of the signal was lost.

    For each marker of `PHASES`, ``pieces`` holds the signal of its phases, each as (samples, electrodes).
    """
    pieces = {marker: [with_short_gaps_filled(each, rate_hz) for each in own] for marker, own in pieces.items()}
    alpha_ratios = _power_ratios(pieces[EYES_CLOSED], pieces[EYES_OPEN], _ALPHA_HZ, rate_hz)
    if len(names) >= _FEWEST_FOR_AVERAGE_REFERENCE:
        # A common average reference removes the alpha from the back of the head, which would hide mu.
        pieces = {marker: [each - each.mean(axis=1, keepdims=True) for each in own] for marker, own in pieces.items()}
    # The first rest is left out, because it follows the closed eyes, whose alpha lingers.
    relaxed = [*pieces[EYES_OPEN], *pieces[REST][1:]]
    mu_ratios = _power_ratios(pieces[FISTS], relaxed, _MOTOR_HZ, rate_hz)
    if alpha_ratios is None or mu_ratios is None:
        return [Finding(False, "Too much of the signal was lost. Bring the headset nearer, and test again.")]
    return [_alpha_finding(alpha_ratios, names), _mu_finding(mu_ratios, names, is_imagined)]


def _alpha_finding(ratios: Array, names: Sequence[str]) -> Finding:
    """Judge alpha by the median of the parietal and occipital electrodes, or of all if there are none of those."""
    posterior = [index for index, name in enumerate(names) if _POSTERIOR.match(name)]
    judged = posterior or list(range(len(names)))
    rise = float(np.median(ratios[judged]))
    if rise >= _LEAST_ALPHA_RATIO:
        return Finding(True, f"With your eyes closed, alpha rose to {rise:.1f} times its power. This is your EEG.")
    return Finding(
        False,
        f"With your eyes closed, alpha stayed at {rise:.1f} times its power. Check the reference and the ground. "
        "It is weak without electrodes at the back of the head, and in some people.",
    )


def _mu_finding(ratios: Array, names: Sequence[str], is_imagined: bool) -> Finding:
    """Judge mu by the hemisphere where it fell most, using the electrodes over the hand area where there are any."""
    side_ratios = []
    for side in ("left", "right"):
        motor = [index for index, name in enumerate(names) if motor_side(name) == side]
        over_the_hand = [index for index in motor if names[index] in _OVER_THE_HANDS]
        if motor:
            side_ratios.append(float(ratios[over_the_hand or motor].mean()))
    if not side_ratios:
        return Finding(False, "The hands cannot be judged, because no electrode is named as over the motor cortex.")
    least = min(side_ratios)
    if least <= _MOST_MU_RATIO:
        task = "imagined movement" if is_imagined else "clenched fists"
        return Finding(True, f"With {task}, mu fell by {1 - least:.0%}. The electrodes see your motor cortex.")
    if is_imagined:
        return Finding(
            False,
            "With imagined movement, mu did not fall clearly. That is common in so short a test. "
            "Check that C3 and C4 lie a fifth of the way from ear to ear either side of the crown, and go on.",
        )
    return Finding(
        False,
        "With clenched fists, mu did not fall clearly. Check that C3 and C4 lie a fifth of the way from ear to ear "
        "either side of the crown, keep your jaw loose, and test again.",
    )


def _power_ratios(
    during: Sequence[Array], baseline: Sequence[Array], band_hz: tuple[float, float], rate_hz: float
) -> Array | None:
    """Return each electrode's band power relative to its baseline, or None if too much of either was lost."""
    power = _band_power(during, band_hz, rate_hz)
    if power is None:
        return None
    baseline_power = _band_power(baseline, band_hz, rate_hz)
    if baseline_power is None:
        return None
    ratios: Array = (power + _TINY_POWER) / (baseline_power + _TINY_POWER)
    return ratios


def _band_power(pieces: Sequence[Array], band_hz: tuple[float, float], rate_hz: float) -> Array | None:
    """Return each electrode's power in the band, in arbitrary units, or None if too few segments have no gap.

    The power is the median over half-overlapping segments of half a second, so that a long gap or a blink spoils
    only the segments that it touches.
    """
    length = 2 * round(rate_hz / 4)
    segments = []
    for piece in pieces:
        # Differencing removes the offset and drift. It multiplies the power by about f², which is undone below.
        steps = np.diff(piece.astype(float), axis=0)
        for start in range(0, len(steps) - length, length // 2):
            segment = steps[start : start + length].T
            if np.isfinite(segment).all():
                segments.append(segment)
    if len(segments) < _FEWEST_SEGMENTS:
        return None
    frequencies_hz, density = welch(np.array(segments), rate_hz)
    in_band = (frequencies_hz >= band_hz[0]) & (frequencies_hz <= band_hz[1])
    segment_powers = (density[..., in_band] / frequencies_hz[in_band] ** 2).sum(axis=-1)
    power: Array = np.median(segment_powers, axis=0)
    return power
