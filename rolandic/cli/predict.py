from typing import TYPE_CHECKING, Any

from rolandic.cli.inputs import Inputs
from rolandic.cli.options import AsJson, ModelPath
from rolandic.cli.terminal import describe_odds, show, show_json, show_table, warn
from rolandic.errors import RecordingError
from rolandic.utils.text import listing

if TYPE_CHECKING:
    from rolandic.decoder.model import Model
    from rolandic.recordings.recording import Recording


def command(model_path: ModelPath, inputs: Inputs, as_json: AsJson = False) -> None:
    """Decode recordings as the service would, and list the trials and commands."""
    from rolandic.decoder.model_file import load_model
    from rolandic.models.training.splits import was_trained_on

    model = load_model(model_path)
    trials: list[dict[str, Any]] = []
    commands: list[dict[str, Any]] = []
    simulated = False
    minutes = 0.0
    known = []
    options = inputs.source.parse().remembering(model.manifest.corrections, model.channels, model.manifest.markers)
    for recording in inputs.load(options, "E"):
        if was_trained_on(model, recording):
            known.append(recording.name)
            warn(
                recording.name,
                ["This file was in the model's training data, so its accuracy says nothing of new data."],
            )
        _check(model, recording)
        _decode(model, recording, trials, commands)
        simulated |= recording.simulated
        minutes += recording.duration_s / 60
    scored = [trial["label"] == trial["truth"] for trial in trials if trial["truth"] is not None]
    accuracy = sum(scored) / len(scored) if scored else None
    if as_json:
        show_json(
            {"accuracy": accuracy, "trials": trials, "commands": commands, "simulated": simulated, "trained_on": known}
        )
        return
    if trials:
        show_table(["file", "onset", "truth", "prediction", "", "probabilities"], map(_trial_row, trials))
        show()
    show_table(
        ["file", "time", "command", "confidence"],
        ([c["file"], f"{c['time']:.1f}", c["label"], f"{c['confidence']:.2f}"] for c in commands),
    )
    show()
    if not trials:
        show(
            f"{len(commands)} commands in {minutes:.1f} minutes without cues{' of simulated EEG' if simulated else ''}"
        )
        return
    score = (
        "unknown: no trial has a true class"
        if accuracy is None
        else f"{accuracy:.3f} ({sum(scored)} of {len(scored)} trials)"
    )
    show(f"accuracy {score}{' on simulated EEG' if simulated else ''}{', which it was trained on' * bool(known)}")


def _check(model: "Model", recording: "Recording") -> None:
    from rolandic.eeg.markers import REST, UNLABELLED_CUE

    announced = {recording.announce(cue) for cue in recording.cues}
    if UNLABELLED_CUE in announced or any(map(model.class_of, announced)) or announced <= {REST}:
        return
    problem = f"has no cues of the model's classes, {listing(model.classes)}"
    if others := sorted(set(recording.classes.values()) - {REST}):
        raise RecordingError(
            f"{recording.name} {problem}; its own are {listing(others)}. {recording.describe_markers()}",
            "Use a run with cues of those classes, or map its markers with --classes.",
        )
    warn(recording.name, [f"It {problem}. {recording.describe_markers()} To score trials, map them with --classes."])


def _decode(
    model: "Model", recording: "Recording", trials: list[dict[str, Any]], commands: list[dict[str, Any]]
) -> None:
    from rolandic.decoder.decisions import Command, Trial
    from rolandic.recordings.playback import Playback

    rejected = {recording.sample_of(cue) for cue in recording.cues if cue.rejected}
    playback = Playback(model, recording)
    for each in playback:
        if isinstance(each, Trial):
            trials.append(
                {
                    "file": recording.name,
                    "onset": each.onset_s,
                    "truth": each.truth,
                    "label": each.label,
                    "probabilities": each.probabilities,
                    "quality": each.quality,
                    "rejected": round(each.onset_s * recording.rate_hz) in rejected,
                }
            )
        elif isinstance(each, Command):
            commands.append(
                {"file": recording.name, "time": each.time_s, "label": each.label, "confidence": each.confidence}
            )
    warn(recording.name, playback.warnings())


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
