"""The verdict of a calibration: which way of giving commands works for a person, and how well, in plain words.

The candidates are the model of each task and, where the choice is free, the same model used as a switch, for which
any imagery gives one command. Each has been cross-validated, and is scored by its net share:
(hits - wrong commands - false commands) / trials. `mode_selection.choose` picks the best, with a bonus for a candidate
that offers several commands. The best of several scores is too high by luck, so the figures that the person sees come
from repeating that choice inside each fold.

Even so, later runs keep less: the folds all come from one sitting, and the threshold was set on them. So the person is
told to expect 0.8 of that net share, give or take 0.3. `benchmarks/calibration.py` checks both on real people.

The person has control if three conditions hold. First, the hits are significantly more than random commands would
give at the rate seen between the trials (a one-sided binomial test, `mode_selection.beats_luck`). Second, the expected
net share is at least 0.25. Third, unless the model is a switch, there are more than twice as many hits as wrong
commands. The level is then "good" from an expected net share of 0.5, and "weak" below that. Without control it is
"chance".
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import msgspec

from rolandic.decoder.model import Model
from rolandic.models.training.answer_outlook import describe_answers
from rolandic.models.training.commands.counting import CommandCount
from rolandic.models.training.commands.mode_selection import Candidate, beats_luck, choose, switch_serves_better
from rolandic.models.training.train import Training

_SHARE_KEPT_LATER = 0.8
# About three later sessions in four lie within this of the expected net share.
_RANGE_OF_LATER = 0.3
_WEAK_NET_SHARE = 0.25
_GOOD_NET_SHARE = 0.5
_HITS_PER_WRONG_COMMAND = 2
_ADVICE = [
    "Imagine how the movement feels, such as squeezing a ball again and again, and not how it looks.",
    "Check that there are electrodes at or near C3 and C4, and that they touch the skin.",
    "Sit still, keep your jaw loose, and blink in the rests.",
    "Many people have no control at first. Practise, and retrain on the sessions.",
]
_SWITCH_ADVICE = "A single command may serve you better: calibrate with --switch, or without --classes."


@dataclass(frozen=True)
class Score:
    """The counts of commands, in the form that the page shows and the practice history stores."""

    trials: int
    hits: int
    wrong: int
    #: The commands that came outside the trials, in ``rest_s`` seconds.
    false: int
    rest_s: float
    #: The median time from a cue to its hit, or None without hits.
    seconds_to_command: float | None

    @classmethod
    def of(cls, count: CommandCount) -> "Score":
        """Summarise a count of commands."""
        return cls(count.trials, count.hits, count.wrong, count.false, count.rest_s, count.seconds_to_command)


@dataclass(frozen=True)
class Verdict:
    """What the page tells a person after a calibration."""

    #: "good", "weak" or "chance".
    level: str
    title: str
    meaning: str
    score: Score
    #: The net share to expect in later use, the range in which most later sessions fall, and the same in words.
    expected_net_share: float
    expected_range: tuple[float, float]
    outlook: str
    #: How often and how soon this person can expect a question to be answered.
    questions: str
    #: How the score was measured, and how far it can be trusted.
    method: str
    advice: list[str]


def judge(trainings: Sequence[Training], may_choose: bool) -> tuple[Model, Verdict]:
    """Return the best of the trained models, and the verdict on it.

    With ``may_choose``, a model may be turned into a switch. Without it, a switch is at most advised.
    """
    options = [(each.model, each.control) for each in trainings]
    switches = [(_as_switch(each), each.control.as_switch) for each in trainings if each.control.as_switch]
    if may_choose:
        options += switches
    candidates = [Candidate(control.by_trial, len(model.manifest.command_names)) for model, control in options]
    best, count = choose(candidates)
    model = options[best][0]
    expected = _SHARE_KEPT_LATER * max(0.0, count.net_share)
    expected_range = max(0.0, expected - _RANGE_OF_LATER), min(1.0, expected + _RANGE_OF_LATER)
    level = _level(model, count, expected)

    advice = []
    if level != "good":
        switch_is_better = any(switch_serves_better(count, control.count) for _, control in switches)
        if not may_choose and (switch_is_better or model.manifest.confuses_all_commands):
            advice.append(_SWITCH_ADVICE)
        advice += _ADVICE

    if model.manifest.commands.switch:
        # A switch cannot give a wrong command, but a fold that chose another candidate can. Those show as misses.
        count = replace(count, wrong=0)
    title, meaning = _title_and_meaning(model, level)
    method = _describe_method(model, was_chosen=len(options) > 1)
    outlook = _describe_outlook(expected, *expected_range)
    # A switch shares its arrays with the model that it was made from.
    (held_prompts,) = (each.held_prompts for each in trainings if each.model.arrays is model.arrays)
    questions = describe_answers(model.manifest, held_prompts)
    return model, Verdict(
        level, title, meaning, Score.of(count), expected, expected_range, outlook, questions, method, advice
    )


def _level(model: Model, count: CommandCount, expected_net_share: float) -> str:
    """Grade the held-out commands as "good", "weak" or "chance", by the rules in the module's docstring."""
    if not shows_control(model, count) or expected_net_share < _WEAK_NET_SHARE:
        return "chance"
    return "good" if expected_net_share >= _GOOD_NET_SHARE else "weak"


def shows_control(model: Model, count: CommandCount) -> bool:
    """Tell whether there are more hits than luck would give, and over twice as many as wrong commands."""
    manifest = model.manifest
    # Commands that come at the right time, but with a random class, show no control of the class.
    tells_classes_apart = manifest.commands.switch or count.hits > _HITS_PER_WRONG_COMMAND * count.wrong
    return tells_classes_apart and beats_luck(count, len(manifest.command_names))


def _as_switch(training: Training) -> Model:
    """Return the trained model with the command rule that training fitted for its use as a switch."""
    manifest = training.model.manifest
    control = training.control.as_switch
    assert control is not None
    changed = msgspec.structs.replace(manifest, commands=control.rule, settings=manifest.settings | {"switch": True})
    return replace(training.model, manifest=changed)


def _title_and_meaning(model: Model, level: str) -> tuple[str, str]:
    """Return the verdict's headline, and the sentences that explain it."""
    actions = model.manifest.actions
    if level == "chance":
        return "No control yet", "Too few commands came when you meant them, or no more than luck would give."
    if model.manifest.commands.switch:
        imagery = "either hand" if set(actions) == {"left", "right"} else " or ".join(actions)
        what = "a switch"
        how = f"Imagining {imagery} presses one button, the command switch."
    else:
        what = f"{', '.join(actions[:-1])} and {actions[-1]}"
        how = "Each imagined movement is a command of its own."
    if level == "good":
        return f"You control {what}", how
    return f"Some control of {what}", f"{how} That works better than luck, but not yet reliably."


def _describe_outlook(expected: float, lowest: float, highest: float) -> str:
    """Say what later use is likely to give, from net shares."""
    return (
        f"In later use, expect about {10 * expected:.0f} of 10 tries to work, "
        "if each wrong or false command undoes one. "
        f"So few trials give only a rough figure: most people with this result get {10 * lowest:.0f} to "
        f"{10 * highest:.0f}."
    )


def _describe_method(model: Model, was_chosen: bool) -> str:
    """Say how the score was counted. ``was_chosen`` is whether the model was one of several candidates."""
    manifest = model.manifest
    if was_chosen:
        sentences = ["Counted on trials that the model had not seen, and that had no say in the choice."]
    else:
        sentences = ["Counted on trials that the model had not seen."]
    score = manifest.validation
    if score and not manifest.commands.switch:
        sentences.append(
            f"It named the class of {score.accuracy:.0%} of them; guessing reaches up to {score.chance_threshold:.0%}."
        )
    if not manifest.commands.from_idle:
        sentences.append("The threshold was set without idling, which can give more false commands than this.")
    return " ".join(sentences)
