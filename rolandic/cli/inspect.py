from typing import TYPE_CHECKING

from rolandic.cli.inputs import Inputs
from rolandic.cli.options import AsJson
from rolandic.cli.terminal import show, show_json
from rolandic.utils.text import listing

if TYPE_CHECKING:
    from rolandic.recordings.recording import Recording


def command(inputs: Inputs, as_json: AsJson = False) -> None:
    """Show each recording's rate, channels, markers and problems."""
    for recording in inputs.load(inputs.source.parse(), "TE", tells=False):
        _describe(recording, as_json)


def _describe(recording: "Recording", as_json: bool) -> None:
    from rolandic.eeg.units import typical_deviation

    eeg = recording.live_channels
    score = recording.online_score
    amplitude_uv = typical_deviation(recording.signal[:, : len(recording.channels)], recording.rate_hz)
    rejected = sum(cue.rejected for cue in recording.cues)
    if as_json:
        show_json(
            {
                "name": recording.name,
                "rate": recording.rate_hz,
                "duration": recording.duration_s,
                "channels": eeg,
                "markers": recording.marker_counts(),
                "amplitude_uv": round(amplitude_uv, 2),
                "warnings": recording.warnings,
                "flat_channels": recording.flat_channels,
                "bad_channels": recording.bad_channels,
                "eog_channels": recording.eog_channels,
                "classes": recording.classes,
                "rejected_trials": rejected,
                "simulated": recording.simulated,
                "online": score and {**vars(score), "pvc": score.pvc, "ptc": score.ptc},
            }
        )
        return
    markers = (
        f"{marker[:40]}{f' = {recording.classes[marker]}' if marker in recording.classes else ''} ({count}×)"
        for marker, count in recording.marker_counts().items()
    )
    show(f"{recording.name}{' (simulated EEG)' if recording.simulated else ''}")
    show(f"  rate       {recording.rate_hz:g} Hz")
    show(f"  duration   {recording.duration_s:.1f} s")
    show(f"  channels   {len(eeg)}: {listing(eeg, 64)}")
    if recording.eog_channels:
        show(f"  EOG        {listing(recording.eog_channels)}")
    show(f"  amplitude  {amplitude_uv:.1f} µV")
    show(f"  markers    {listing(markers)}")
    if rejected:
        show(f"  rejected   {rejected} trials")
    if score:
        show(
            f"  online     PVC {score.pvc:.3f}, PTC {score.ptc:.3f}: "
            f"{score.hits} hits, {score.misses} misses, {score.aborts} aborts"
        )
    for warning in recording.warnings:
        show(f"  warning    {warning}")
