"""`rolandic predict`: plays recordings through the decoder, and lists its trials and commands."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from rolandic.cli.inputs import Inputs
from rolandic.cli.options import AsJson, ModelPath
from rolandic.cli.terminal import describe_odds, show, show_json, show_table, warn
from rolandic.errors import RecordingError
from rolandic.utils.text import listing

if TYPE_CHECKING:
    from rolandic.decoder.model import Model
    from rolandic.recordings.recording import Recording

EXAMPLES = {
    "Test a model on a run that it has not seen": "rolandic predict me.rolandic run3.edf",
    "Try the built-in model, and print JSON": "rolandic predict builtin run3.edf --json",
}

_TRAINED_ON = "This file was in the model's training data, so its accuracy says nothing of new data."
_PRIOR_TRAINED_ON = "The model started from a prior that was trained on this file, so its accuracy may be too high."
# Accuracy is clearly below chance if guessing does as badly less often than this, as with 3 right of 15.
_RARELY = 0.02


@dataclass
class _Results:
    """The decisions in all recordings so far. Trials and commands have the form that --json prints."""

    trials: list[dict[str, Any]] = field(default_factory=list)
    commands: list[dict[str, Any]] = field(default_factory=list)
    #: The names of the recordings that were in the training data of the model or of its prior.
    trained_on: list[str] = field(default_factory=list)
    #: Whether any of them was in the model's own.
    has_own_training_data: bool = False
    simulated: bool = False
    minutes: float = 0.0

    @property
    def is_right(self) -> list[bool]:
        """For each trial whose true class is known, whether it was decoded as that class."""
        return [trial["label"] == trial["truth"] for trial in self.trials if trial["truth"] is not None]

    @property
    def accuracy(self) -> float | None:
        is_right = self.is_right
        return sum(is_right) / len(is_right) if is_right else None


def command(model_path: ModelPath, inputs: Inputs, as_json: AsJson = False) -> None:
    """Decode recordings, and list their trials and commands.

    It runs the same decoder as `serve`, as fast as it can.
    """
    from rolandic.decoder.model_file import load_model
    from rolandic.models.training.splits import is_among, was_trained_on

    model = load_model(model_path)
    options = inputs.source.parse().remembering(model.manifest.corrections, model.channels, model.manifest.markers)
    if warning := model.manifest.warning_about_commands():
        warn(model.name, [warning])
    results = _Results()
    for recording in inputs.load(options, "E"):
        if was_trained_on(model, recording):
            is_own = is_among(model.manifest.training_data, recording)
            results.trained_on.append(recording.name)
            results.has_own_training_data |= is_own
            warn(recording.name, [_TRAINED_ON if is_own else _PRIOR_TRAINED_ON])
        _check_cues(model, recording)
        _decode(model, recording, results)
    _warn_below_chance(model, results)
    if as_json:
        _show_as_json(results)
    else:
        _show_as_text(results)


def _check_cues(model: "Model", recording: "Recording") -> None:
    """Refuse a recording whose cues are all of other classes, and warn of one whose markers name no class."""
    from rolandic.eeg.markers import REST, UNLABELLED_CUE

    announced = {recording.announce(cue) for cue in recording.cues}
    has_trials = UNLABELLED_CUE in announced or any(map(model.class_of, announced))
    is_uncued = announced <= {REST}
    if has_trials or is_uncued:
        return
    problem = f"has no cues of the model's classes, {listing(model.classes)}"
    other_classes = sorted(set(recording.classes.values()) - {REST})
    if other_classes:
        raise RecordingError(
            f"{recording.name} {problem}; its own are {listing(other_classes)}. {recording.describe_markers()}",
            "Use a run with cues of those classes, or map its markers with --classes.",
        )
    warn(recording.name, [f"It {problem}. {recording.describe_markers()} To score trials, map them with --classes."])


def _decode(model: "Model", recording: "Recording", results: _Results) -> None:
    """Play a recording through the decoder, and add its decisions to the results."""
    from rolandic.decoder.decisions import Command, Trial
    from rolandic.recordings.playback import Playback

    rejected_onsets = {recording.sample_of(cue) for cue in recording.cues if cue.rejected}
    playback = Playback(model, recording, checks_placement=True)
    for decision in playback:
        if isinstance(decision, Trial):
            results.trials.append(
                {
                    "file": recording.name,
                    "onset": decision.onset_s,
                    "truth": decision.truth,
                    "label": decision.label,
                    "probabilities": decision.probabilities,
                    "quality": decision.quality,
                    "rest": decision.rest,
                    "rejected": round(decision.onset_s * recording.rate_hz) in rejected_onsets,
                }
            )
        elif isinstance(decision, Command):
            results.commands.append(
                {
                    "file": recording.name,
                    "time": decision.time_s,
                    "label": decision.label,
                    "confidence": decision.confidence,
                }
            )
    warn(recording.name, playback.warnings())
    results.simulated |= recording.simulated
    results.minutes += recording.duration_s / 60


def _warn_below_chance(model: "Model", results: _Results) -> None:
    """Warn if guessing would rarely get so few trials right. A trial with no label says nothing about that."""
    from scipy import stats

    decided = [trial for trial in results.trials if None not in (trial["truth"], trial["label"])]
    right = sum(trial["label"] == trial["truth"] for trial in decided)
    if stats.binom.cdf(right, len(decided), 1 / len(model.classes)) < _RARELY:
        warning = (
            f"Only {right} of {len(decided)} trials are right, which is clearly below chance. "
            "The leads, the sides of the cap or the markers' classes may be swapped. "
            "Check --channel-names and --classes."
        )
        warn(model.name, [warning])


def _show_as_json(results: _Results) -> None:
    show_json(
        {
            "accuracy": results.accuracy,
            "trials": results.trials,
            "commands": results.commands,
            "simulated": results.simulated,
            "trained_on": results.trained_on,
        }
    )


def _show_as_text(results: _Results) -> None:
    if results.trials:
        show_table(["file", "onset", "truth", "prediction", "", "probabilities"], map(_trial_row, results.trials))
        show()
    show_table(["file", "time", "command", "confidence"], map(_command_row, results.commands))
    show()
    show(_summary(results))


def _summary(results: _Results) -> str:
    """Return the last line: the accuracy, or without trials the number of commands."""
    if not results.trials:
        summary = f"{len(results.commands)} commands in {results.minutes:.1f} minutes without cues"
        if results.simulated:
            summary += " of simulated EEG"
        return summary
    if results.accuracy is None:
        summary = "accuracy unknown: no trial has a true class"
    else:
        summary = f"accuracy {results.accuracy:.3f} ({sum(results.is_right)} of {len(results.is_right)} trials)"
    if results.simulated:
        summary += " on simulated EEG"
    if results.trained_on:
        learner = "it" if results.has_own_training_data else "its prior"
        summary += f", which {learner} was trained on"
    return summary


def _trial_row(trial: dict[str, Any]) -> list[str]:
    verdict = "" if trial["truth"] in (None, trial["label"]) else "wrong"
    label = trial["label"] or f"({trial['quality']})"
    return [
        trial["file"],
        f"{trial['onset']:.1f}",
        trial["truth"] or "-",
        label,
        verdict,
        describe_odds(trial["probabilities"]),
    ]


def _command_row(sent: dict[str, Any]) -> list[str]:
    return [sent["file"], f"{sent['time']:.1f}", sent["label"], f"{sent['confidence']:.2f}"]
