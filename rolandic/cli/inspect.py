from pathlib import Path
from typing import Annotated

from typer import Argument

from rolandic.cli.options import AsJson, SourceFlags
from rolandic.cli.terminal import show, show_json
from rolandic.text import listing


def command(file: Annotated[Path, Argument(help="A recording.")], source: SourceFlags, as_json: AsJson = False) -> None:
    """Show a recording's rate, channels, markers and problems."""
    from rolandic.recordings.reading import read_file
    from rolandic.units import typical_deviation

    recording = read_file(file, source.parse())
    eeg, score = recording.live_channels, recording.online_score
    amplitude_uv = typical_deviation(recording.signal[:, : len(recording.channels)], recording.rate_hz)
    rejected = sum(cue.rejected for cue in recording.cues)
    if as_json:
        show_json(
            {
                "rate": recording.rate_hz,
                "duration": recording.duration_s,
                "channels": eeg,
                "markers": recording.marker_counts(),
                "amplitude_uv": round(amplitude_uv, 2),
                "warnings": recording.warnings,
                "flat_channels": recording.flat_channels,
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
