"""Which way of giving commands works for a person, and how well, in plain words."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import msgspec

from rolandic.decoder.model import Model
from rolandic.models.data.spans import intention
from rolandic.models.training.commands.counting import CommandCount
from rolandic.models.training.commands.mode_selection import Candidate, beats_luck, choose, switch_serves_better
from rolandic.models.training.train import Training

_LEAST_NET_SHARE = 0.25
_USABLE_NET_SHARE = 0.5
_ADVICE = [
    "Imagine how the movement feels, such as squeezing a ball again and again, and not how it looks.",
    "Check that there are electrodes at or near C3 and C4, and that they touch the skin.",
    "Sit still, keep your jaw loose, and blink in the rests.",
    "Many people have no control at first. Practise, and retrain on the sessions.",
]
_SWITCH_ADVICE = "A single command may serve you better: calibrate with --switch, or without --classes."


@dataclass(frozen=True)
class Score:
    """Commands as the page shows them."""

    trials: int
    hits: int
    wrong: int
    false: int
    rest_s: float
    seconds_to_command: float | None

    @classmethod
    def of(cls, count: CommandCount) -> "Score":
        return cls(count.trials, count.hits, count.wrong, count.false, count.rest_s, count.seconds_to_command)


@dataclass(frozen=True)
class Verdict:
    #: good, weak or chance.
    level: str
    title: str
    meaning: str
    score: Score
    method: str
    advice: list[str]


def judge(trainings: Sequence[Training], may_choose: bool) -> tuple[Model, Verdict]:
    """The model to keep, and what to tell its owner."""
    options = [(each.model, each.control) for each in trainings]
    switches = [(_as_switch(each), each.control.as_switch) for each in trainings if each.control.as_switch]
    options += switches if may_choose else []
    best, count = choose([Candidate(control.by_trial, len(model.manifest.command_names)) for model, control in options])
    model = options[best][0]
    is_switch = model.manifest.commands.switch
    trial = intention(0.0, model.manifest.timing.trial_end_s, "")
    is_real = beats_luck(count, len(model.manifest.command_names), trial.last_s - trial.first_s)
    # Commands that come at the right time but go either way are no control of which.
    is_real &= count.net_share >= _LEAST_NET_SHARE and (is_switch or count.hits > 2 * count.wrong)
    level = "chance" if not is_real else "good" if count.net_share >= _USABLE_NET_SHARE else "weak"
    advice = [] if level == "good" else list(_ADVICE)
    if advice and not may_choose and any(switch_serves_better(count, each.count) for _, each in switches):
        advice.insert(0, _SWITCH_ADVICE)
    # A switch cannot be wrong. What a fold under another choice got wrong shows as missed.
    score = Score.of(replace(count, wrong=0) if is_switch else count)
    return model, Verdict(level, *_in_words(model, level), score, _method(model, len(options) > 1), advice)


def _as_switch(training: Training) -> Model:
    manifest = training.model.manifest
    control = training.control.as_switch
    assert control is not None
    changed = msgspec.structs.replace(manifest, commands=control.rule, settings=manifest.settings | {"switch": True})
    return replace(training.model, manifest=changed)


def _in_words(model: Model, level: str) -> tuple[str, str]:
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


def _method(model: Model, was_chosen: bool) -> str:
    manifest = model.manifest
    parts = [f"Counted on trials that the model had not seen{', and that had no say in the choice' * was_chosen}."]
    if (score := manifest.validation) and not manifest.commands.switch:
        parts.append(
            f"It named the class of {score.accuracy:.0%} of them; guessing reaches up to {score.chance_threshold:.0%}."
        )
    parts.append("So few trials give only a rough figure, and most people get somewhat less later on.")
    if not manifest.commands.from_idle:
        parts.append("The threshold was set without idling, which can give more false commands than this.")
    return " ".join(parts)
