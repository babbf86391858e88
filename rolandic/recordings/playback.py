"""Plays a recording through a `Decoder`, exactly as the service would receive it from `replay`."""

from collections.abc import Iterator

from rolandic.channels import find_channels
from rolandic.decoder.decisions import Command, Prediction, Trial
from rolandic.decoder.decoder import Decoder
from rolandic.decoder.model import Model
from rolandic.recordings.recording import Recording

_CHUNK_S = 10.0


def play(model: Model, recording: Recording, learn: bool = False) -> Iterator[Prediction | Trial | Command]:
    find_channels(model.channels, recording.columns, recording.name)
    decoder = Decoder(model, channels=recording.columns, rate_hz=recording.rate_hz, learn=learn)
    cues = list(reversed(recording.cues))
    step = round(_CHUNK_S * recording.rate_hz)
    for start in range(0, len(recording.signal), step):
        while cues and recording.sample_of(cues[-1]) < start + step:
            cue = cues.pop()
            decoder.cue(recording.announce(cue), recording.sample_of(cue) / recording.rate_hz)
        yield from decoder.push(recording.signal[start : start + step])
    yield from decoder.finish()
