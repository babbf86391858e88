"""Makes a model's rule for commands from its held-out scores, and counts the commands that the rule gives there."""

from dataclasses import dataclass, replace

from rolandic.decoder.manifest import CommandRule
from rolandic.decoder.model import Model
from rolandic.eeg.markers import SWITCH
from rolandic.errors import RecordingError, SettingsError
from rolandic.models.settings import Settings
from rolandic.models.training.commands.counting import CommandCount
from rolandic.models.training.commands.held_out import count_trials, play
from rolandic.models.training.commands.state_model import fit_states
from rolandic.models.training.commands.threshold import choose_certainty, choose_threshold, false_per_minute
from rolandic.models.training.validation import ScoredStream
from rolandic.recordings.recording import Recording
from rolandic.utils.text import listing

_LEAST_IDLE_S = 20.0


@dataclass(frozen=True)
class Control:
    """A command rule, with the commands that it gives on the held-out trials."""

    rule: CommandRule
    #: One count for each trial, together with the pause after it.
    by_trial: list[CommandCount]
    #: The same for a switch, where the rule is not one but the model could serve as one.
    as_switch: "Control | None" = None

    @property
    def count(self) -> CommandCount:
        """The total over all trials."""
        return sum(self.by_trial, CommandCount())


def plan_control(
    model: Model, settings: Settings, cued: dict[Recording, ScoredStream], idle: dict[Recording, ScoredStream]
) -> Control:
    """Fit the state model, set the threshold and the certainty, and count their commands on all cued recordings.

    The threshold is set on the idle recordings if there are any, and otherwise on the rest in the cued ones.
    """
    manifest = model.manifest
    smoothing_s = settings.command_smoothing_s
    states = fit_states(model, list(cued.values()), smoothing_s)
    if settings.switch and not states.knows_rest:
        raise SettingsError(
            f"A switch tells imagery from rest, and {manifest.recipe} has learned no rest from these recordings.",
            "Use recordings with pauses of 4 s or with rest cues. For a network, add rest to --classes.",
        )
    good_idle_s = sum(stream.is_good.sum() for stream in idle.values()) * manifest.timing.hop_s
    if idle and good_idle_s < _LEAST_IDLE_S:
        raise RecordingError(
            f"{listing(each.name for each in idle)} has under {_LEAST_IDLE_S:g} s of good signal.",
            "Give --idle a longer or cleaner recording; three minutes serve well.",
        )
    played_cued = [play(manifest, states, smoothing_s, recording, stream) for recording, stream in cued.items()]
    played_idle = [play(manifest, states, smoothing_s, recording, stream) for recording, stream in idle.items()]
    from_idle = bool(played_idle)
    at_rest = played_idle if from_idle else played_cued

    def control(is_switch: bool) -> Control:
        names = (SWITCH,) if is_switch else manifest.actions
        separations = () if is_switch else states.separations
        threshold = choose_threshold(at_rest, from_idle, names, separations, settings)
        certainty = choose_certainty(played_cued, names, threshold, separations, settings.wrong_command_share)
        rate = false_per_minute(at_rest, names, threshold, certainty)
        rule = CommandRule(threshold, smoothing_s, rate, from_idle, is_switch, states, certainty)
        return Control(rule, count_trials(played_cued, names, threshold, certainty))

    chosen = control(settings.switch)
    if states.knows_rest and not settings.switch and len(manifest.actions) > 1:
        return replace(chosen, as_switch=control(is_switch=True))
    return chosen
