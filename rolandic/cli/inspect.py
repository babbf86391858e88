"""`rolandic inspect`: shows what Rolandic reads from a recording, or what a model holds."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from rolandic.cli.inputs import Inputs
from rolandic.cli.model_description import show_model
from rolandic.cli.options import AsJson
from rolandic.cli.terminal import show, show_json
from rolandic.utils.text import listing

if TYPE_CHECKING:
    from rolandic.recordings.recording import Recording

EXAMPLES = {
    "See what a file holds": "rolandic inspect run1.edf",
    "Check how its markers map to classes": "rolandic inspect run1.xdf --classes 2=left,3=right",
    "See what a model was trained on, and how well it did": "rolandic inspect me.rolandic",
}

_MOST_CHANNELS_LISTED = 64
_MOST_MARKER_CHARACTERS = 40


def command(inputs: Inputs, as_json: AsJson = False) -> None:
    """Show a recording's rate, channels, markers and problems, or describe a model."""
    from rolandic.decoder.model_file import is_model

    models = list(filter(is_model, inputs.files or []))
    for path in models:
        _inspect_model(path, as_json)
    if models:
        inputs = replace(inputs, files=[path for path in inputs.files or [] if path not in models])
        if not inputs.files and not inputs.dataset:
            return
    # The warnings are part of the result, so they are not also printed to stderr.
    for recording in inputs.load(inputs.source.parse(), "TE", with_warnings=False):
        if as_json:
            show_json(_as_json(recording))
        else:
            _show_as_text(recording)


def _inspect_model(path: Path, as_json: bool) -> None:
    """Describe a model in words, or print its whole manifest as JSON."""
    import msgspec

    from rolandic.decoder.model_file import load_model

    manifest = load_model(path).manifest
    if as_json:
        show_json({"name": path.name} | msgspec.to_builtins(manifest))
    else:
        show_model(path.name, manifest)


def _amplitude_uv(recording: "Recording") -> float:
    """Return the typical amplitude of the EEG channels, which are the signal's first columns."""
    from rolandic.eeg.units import typical_deviation

    eeg = recording.signal[:, : len(recording.channels)]
    return typical_deviation(eeg, recording.rate_hz)


def _count_rejected(recording: "Recording") -> int:
    return sum(cue.rejected for cue in recording.cues)


def _as_json(recording: "Recording") -> dict[str, Any]:
    score = recording.online_score
    online = {**vars(score), "pvc": score.pvc, "ptc": score.ptc} if score else None
    return {
        "name": recording.name,
        "rate": recording.rate_hz,
        "duration": recording.duration_s,
        "channels": recording.live_channels,
        "markers": recording.marker_counts(),
        "amplitude_uv": round(_amplitude_uv(recording), 2),
        "warnings": recording.warnings,
        "flat_channels": recording.flat_channels,
        "bad_channels": recording.bad_channels,
        "eog_channels": recording.eog_channels,
        "classes": recording.classes,
        "rejected_trials": _count_rejected(recording),
        "simulated": recording.simulated,
        "online": online,
    }


def _describe_markers(recording: "Recording") -> list[str]:
    """Return each distinct marker with its class and its count, as in "T1 = left (8×)"."""
    described = []
    for marker, count in recording.marker_counts().items():
        meaning = f" = {recording.classes[marker]}" if marker in recording.classes else ""
        described.append(f"{marker[:_MOST_MARKER_CHARACTERS]}{meaning} ({count}×)")
    return described


def _show_as_text(recording: "Recording") -> None:
    channels = recording.live_channels
    amplitude_uv = _amplitude_uv(recording)
    rejected = _count_rejected(recording)
    score = recording.online_score
    note = " (simulated EEG)" if recording.simulated else ""
    show(f"{recording.name}{note}")
    show(f"  rate       {recording.rate_hz:g} Hz")
    show(f"  duration   {recording.duration_s:.1f} s")
    show(f"  channels   {len(channels)}: {listing(channels, _MOST_CHANNELS_LISTED)}")
    if recording.eog_channels:
        show(f"  EOG        {listing(recording.eog_channels)}")
    show(f"  amplitude  {amplitude_uv:.1f} µV")
    show(f"  markers    {listing(_describe_markers(recording))}")
    if rejected:
        show(f"  rejected   {rejected} trials")
    if score:
        show(
            f"  online     PVC {score.pvc:.3f}, PTC {score.ptc:.3f}: "
            f"{score.hits} hits, {score.misses} misses, {score.aborts} aborts"
        )
    for warning in recording.warnings:
        show(f"  warning    {warning}")
