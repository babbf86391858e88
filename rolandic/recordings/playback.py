"""Plays a recording through the decoder, exactly as the service would receive it from `replay`."""

from collections.abc import Iterator
from contextlib import suppress

from rolandic.decoder.decisions import Command, Prediction, Trial
from rolandic.decoder.engine import Engine
from rolandic.decoder.model import Model
from rolandic.decoder.montage_fitting import fitted_to
from rolandic.decoder.quality.failed_channels import ChannelPicker
from rolandic.errors import ChannelError
from rolandic.recordings.recording import Recording
from rolandic.utils.text import listing

_CHUNK_S = 1.0
_NOTABLE_S = 3.0  # many files end in a second of padding


class Playback:
    def __init__(self, model: Model, recording: Recording, learn: bool = False) -> None:
        model = fitted_to(model, recording.live_channels, recording.name)
        self._recording = recording
        self._channels = model.channels
        self._pick = ChannelPicker.for_model(model.manifest, recording.columns, recording.name)
        with suppress(ChannelError):  # where the others cannot stand in for them, bad channels are the lesser evil
            sound = {name: at for at, name in enumerate(recording.columns) if name not in recording.bad_channels}
            self._pick = ChannelPicker.for_model(model.manifest, sound, recording.name)
        self._engine = Engine(model, recording.rate_hz, learn)
        self._failed_at_s: dict[int, float] = {}
        self._stopped_at_s: dict[str, list[float]] = {}

    def __iter__(self) -> Iterator[Prediction | Trial | Command]:
        recording = self._recording
        engine = self._engine
        frontend = self._engine.frontend
        cues = list(reversed(recording.cues))
        step = round(_CHUNK_S * recording.rate_hz)
        for start in range(0, len(recording.signal), step):
            while cues and recording.sample_of(cues[-1]) < start + step:
                cue = cues.pop()
                engine.cue(recording.announce(cue), recording.sample_of(cue) / recording.rate_hz)
            yield from engine.push(self._pick(recording.signal[start : start + step]))
            if frontend.problem and not engine.is_settling:
                self._stopped_at_s.setdefault(frontend.problem, []).append(start / recording.rate_hz)
            for channel in () if frontend.problem else frontend.failed_channels():
                self._failed_at_s.setdefault(channel, start / recording.rate_hz)
        yield from engine.finish()

    def warnings(self) -> list[str]:
        """What the service's status would have said."""
        found = [
            f"No labels for {len(times_s) * _CHUNK_S:.0f} s, first at {times_s[0]:.0f} s: {problem}."
            for problem, times_s in self._stopped_at_s.items()
            if len(times_s) * _CHUNK_S >= _NOTABLE_S
        ]
        if failed := [f"{self._channels[index]} at {time_s:.0f} s" for index, time_s in self._failed_at_s.items()]:
            found.append(f"Not working, and so predicted from the other electrodes: {listing(failed)}.")
        if self._engine.gain != 1:
            found.append(f"Its scale is not the training data's, so it is multiplied by {self._engine.gain:.2g}.")
        return found


def play(model: Model, recording: Recording, learn: bool = False) -> Iterator[Prediction | Trial | Command]:
    return iter(Playback(model, recording, learn))
