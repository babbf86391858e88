"""Judges from a short cued recording whether a model still works today.

The result is the first of these that applies:

1. **electrodes**: one of the model's electrodes is flat or noisy for most of the recording.
2. **swapped**: the channels' correlations name a swap (see `placement.py`), or the trials point to the wrong sides.
3. **ready**: the commands show control, by the tests of a calibration's verdict.
4. **calibrate**: they do not, and either the cap seems to have moved or the trials speak against the model.
5. **unsure**: so few trials cannot tell.

The trials' evidence about the sides is a likelihood ratio against guessing. With p the probability that the decoder
gave a trial's cued class among K actions, it is the product of K × p over the trials. For guessing, its mean is 1, so
it reaches 20 at most once in 20 checks. The evidence for swapped sides is the same with 1 - p. A weak model's
probabilities lie near chance, so it gives no evidence either way.
"""

from collections import Counter
from dataclasses import dataclass, replace
from math import prod
from typing import Literal

import msgspec

from rolandic.decoder.decisions import Trial
from rolandic.decoder.model import Model
from rolandic.decoder.montage_fitting import fitted_to
from rolandic.decoder.placement import Misplacement
from rolandic.models.evaluation.online import OnlineTally
from rolandic.models.training.commands.counting import CommandCount
from rolandic.models.training.splits import list_trials
from rolandic.recordings.playback import Playback
from rolandic.recordings.recording import Recording
from rolandic.session.checkup.contact import advice_on_contact, check_electrodes
from rolandic.session.verdict import Score, shows_control

Outcome = Literal["ready", "electrodes", "swapped", "calibrate", "unsure"]

#: Contact is judged in pieces of this length.
_PIECE_S = 3.0
#: The filters remove hum, so it is no reason to stop.
_SPOILING_STATES = ("flat", "noisy")
#: These are likelihood ratios against guessing.
_CLEAR_EVIDENCE = 20.0
_SOME_EVIDENCE = 3.0
#: Each probability is blended with chance by this share, so that one slip of attention cannot outweigh all the rest.
_LAPSE_SHARE = 0.1
_LEAST_NET_SHARE = 0.25
_TITLES = {
    "ready": "Ready",
    "electrodes": "Fix these electrodes",
    "swapped": "The leads or sides seem swapped",
    "calibrate": "Calibrate again",
    "unsure": "So few trials cannot tell",
}
_REVERSED = (
    "The trials clearly pointed to the side that was not cued, so commands would be reversed. "
    "Check the leads, and the order of --channel-names."
)
_SWITCH_ADVICE = (
    "Imagery still differs from rest today, so a single button should work. "
    "A new calibration chooses one if it does best, and `rolandic calibrate --switch` always does."
)


@dataclass(frozen=True)
class DayResult:
    """What the page tells a person after the day's check."""

    outcome: Outcome
    title: str
    meaning: str
    #: None if the electrodes were too poor for the commands to mean anything.
    score: Score | None
    advice: list[str]
    #: How the electrodes' places seem to differ from training, if they do: "swapped", "mirrored" or "moved".
    placement: str | None


def judge_day(model: Model, recording: Recording) -> DayResult:
    """Decode a recording of rest and cued trials from its start, as the service would, and say what it shows."""
    if advice := _contact_advice(model, recording):
        meaning = "Some electrodes had no proper contact for most of the check. Mend that, and check again."
        return DayResult("electrodes", _TITLES["electrodes"], meaning, None, advice, None)

    model = fitted_to(model, recording.live_channels, recording.name)
    playback = Playback(model, recording, checks_placement=True)
    trials = [each for each in playback if isinstance(each, Trial) and each.truth in model.manifest.actions]
    misplacement = next((found for found, _ in playback.misplacements.most_common(1)), None)
    count = _count_commands(model, recording)
    outcome, meaning = _outcome(model, trials, count, misplacement)
    if misplacement and outcome == "ready":
        advice.append("The cap seems to sit differently than at the calibration, which may cost some commands.")
    if outcome in ("calibrate", "unsure") and _works_as_switch(model, recording):
        advice.append(_SWITCH_ADVICE)
    placement = misplacement.kind if misplacement else None
    return DayResult(outcome, _TITLES[outcome], meaning, Score.of(count), advice, placement)


def _outcome(
    model: Model, trials: list[Trial], count: CommandCount, misplacement: Misplacement | None
) -> tuple[Outcome, str]:
    """Return the result for electrodes that all have contact, and the sentences that explain it."""
    has_sides = not model.manifest.commands.switch
    cued_shares = _cued_shares(model, trials) if has_sides else []
    actions = len(model.manifest.actions)
    evidence = prod(actions * share for share in cued_shares)
    if misplacement and misplacement.kind != "moved":
        return "swapped", misplacement.text
    if actions == 2 and prod(2 * (1 - share) for share in cued_shares) >= _CLEAR_EVIDENCE:
        return "swapped", _REVERSED
    if _has_control(model, count) and evidence >= 1:
        return "ready", "The commands came when you meant them, more often than luck would give."
    if 2 * sum(trial.label is not None for trial in trials) <= len(trials):
        return "unsure", "Most trials had no usable signal. Sit still, bring the receiver nearer, and check again."
    if misplacement:
        return "calibrate", f"Too few commands came when you meant them. {misplacement.text}"
    if not _had_control(model):
        return "unsure", "This model was weak at its calibration too, so few commands show no change. Practise."
    has_failed = count.hits == 0 or count.wrong >= max(2, count.hits)
    if has_failed and evidence < _SOME_EVIDENCE:
        return "calibrate", "The model hardly recognised your imagery today."
    return "unsure", "The signal looks right, but the commands were too few or too mixed to be sure. Check again."


def _cued_shares(model: Model, trials: list[Trial]) -> list[float]:
    """Return each trial's probability of its cued class among the actions. A trial with no label has that of chance."""
    actions = model.manifest.actions
    shares = []
    for trial in trials:
        total = sum(trial.probabilities[name] for name in actions)
        share = trial.probabilities[str(trial.truth)] / total if total else 1 / len(actions)
        shares.append((1 - _LAPSE_SHARE) * share + _LAPSE_SHARE / len(actions))
    return shares


def _count_commands(model: Model, recording: Recording) -> CommandCount:
    tally = OnlineTally()
    tally.play(model, recording, list_trials([recording], model.manifest.timing.trial_end_s))
    return tally.cued


def _has_control(model: Model, count: CommandCount) -> bool:
    return shows_control(model, count) and count.net_share >= _LEAST_NET_SHARE


def _had_control(model: Model) -> bool:
    """Tell whether the model should give commands on a good day. For a switch, its validation does not say."""
    manifest = model.manifest
    if manifest.commands.switch or manifest.validation is None:
        return True
    return manifest.validation.accuracy > manifest.validation.chance_threshold


def _works_as_switch(model: Model, recording: Recording) -> bool:
    """Tell whether a model of separate commands would have shown control if any imagery had been one command."""
    rule = model.manifest.commands
    if rule.switch or rule.states is None:
        return False
    manifest = msgspec.structs.replace(model.manifest, commands=msgspec.structs.replace(rule, switch=True))
    switch = replace(model, manifest=manifest)
    return _has_control(switch, _count_commands(switch, recording))


def _contact_advice(model: Model, recording: Recording) -> list[str]:
    """Return what to do about those of the model's electrodes that were flat or noisy in most of the recording."""
    names = [name for name in model.channels if name in recording.channels]
    if not names:
        return []
    signal = recording.samples_of(names)
    length = round(_PIECE_S * recording.rate_hz)
    pieces = [signal[start : start + length] for start in range(0, len(signal) - length, length)]
    checks = [check for piece in pieces if (check := check_electrodes(piece, names, recording.rate_hz, "uV"))]
    if not checks:
        return []
    usual_states = [Counter(own).most_common(1)[0][0] for own in zip(*(check.states for check in checks), strict=True)]
    return advice_on_contact(names, [state if state in _SPOILING_STATES else "ok" for state in usual_states])
