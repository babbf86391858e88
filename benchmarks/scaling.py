"""Time and memory against the length of a 64-channel recording at 1000 Hz."""

import tempfile
from pathlib import Path

from benchmarks.common import CHANNELS, report, timed
from rolandic.recordings.formats.brainvision_writer import BrainVisionWriter
from rolandic.recordings.simulated import simulate
from tests.support.processes import ROLANDIC

MINUTES = (6, 60)


def write(path: Path, minutes: int) -> None:
    """Write a BrainVision file of simulated EEG, a minute at a time."""
    writer = BrainVisionWriter(path, CHANNELS, ["µV"] * len(CHANNELS), 1000.0, simulated=True)
    for seed in range(minutes):
        minute = simulate(seed, trials=7, rate_hz=1000.0, channels=CHANNELS)
        for cue in minute.cues:
            writer.write_marker(writer.samples + minute.sample_of(cue), cue.marker, 4000)
        writer.write_samples(minute.signal)
    writer.close()


def run() -> None:
    with tempfile.TemporaryDirectory() as name:
        paths = [Path(name) / f"{minutes}.vhdr" for minutes in MINUTES]
        model = Path(name) / "model.rolandic"
        for path, minutes in zip(paths, MINUTES, strict=True):
            write(path, minutes)
        for command in (
            ["inspect"],
            ["replay", "--speed", "1000", "--wait", "0"],
            ["train", "-o", model],
            ["predict", model],
        ):
            (short_s, short_mb), (long_s, long_mb) = (timed([*ROLANDIC, *command, path]) for path in paths)
            figures = (
                f"{MINUTES[0]} min {short_s:.1f} s, {short_mb:.0f} MB; "
                f"{MINUTES[1]} min {long_s:.1f} s, {long_mb:.0f} MB; "
                f"{long_s / short_s:.1f} × the time, {long_mb / short_mb:.1f} × the memory"
            )
            report(command[0], figures, "about linear", long_s / short_s < 12 and long_mb / short_mb <= 10)
            if command[0] == "train":
                report(
                    "train, an hour",
                    f"{long_s:.1f} s, {long_mb:.0f} MB",
                    "30 s, 1500 MB",
                    long_s < 30 and long_mb < 1500,
                )
