"""Plays a recording through the decoder, exactly as the service would receive it from `replay`."""

from collections import Counter
from collections.abc import Iterator
from contextlib import suppress

from rolandic.decoder.decisions import Decision
from rolandic.decoder.engine import Engine
from rolandic.decoder.model import Model
from rolandic.decoder.montage_fitting import fitted_to
from rolandic.decoder.placement import Misplacement, PlacementWatch
from rolandic.decoder.quality.failed_channels import ChannelPicker
from rolandic.errors import ChannelError
from rolandic.recordings.recording import Recording
from rolandic.utils.text import listing

_CHUNK_S = 1.0
# A shorter stop in decoding gives no warning, because many files end in a second of padding.
_SHORTEST_REPORTED_STOP_S = 3.0


class Playback:
    """One pass of a recording through a model. Iterate over it for the decisions, and then ask for `warnings`.

    With ``checks_placement``, it also compares the channels' correlations with the model's, as the service does.
    """

    def __init__(self, model: Model, recording: Recording, learn: bool = False, checks_placement: bool = False) -> None:
        model = fitted_to(model, recording.live_channels, recording.name)
        self._recording = recording
        self._channels = model.channels
        self._pick = ChannelPicker.for_model(model.manifest, recording.columns, recording.name)
        # Channels that are marked as bad are left out, so that the decoder predicts them from the others.
        # If the others are not enough for that, it is better to use the bad ones than to refuse the recording.
        with suppress(ChannelError):
            good_columns = {
                name: column for column, name in enumerate(recording.columns) if name not in recording.bad_channels
            }
            self._pick = ChannelPicker.for_model(model.manifest, good_columns, recording.name)
        self._placement = PlacementWatch(model) if checks_placement else None
        self._engine = Engine(model, recording.rate_hz, learn, self._placement.add if self._placement else None)
        #: Each finding about the electrodes' places, with the number of chunks for which it stood.
        self.misplacements: Counter[Misplacement] = Counter()
        # When each of the model's channels first failed.
        self._failed_at_s: dict[int, float] = {}
        # For each problem that stopped the decoding, the start of every chunk in which it did.
        self._stopped_at_s: dict[str, list[float]] = {}

    def __iter__(self) -> Iterator[Decision]:
        recording = self._recording
        engine = self._engine
        cues_to_come = list(reversed(recording.cues))
        chunk_samples = round(_CHUNK_S * recording.rate_hz)
        for start in range(0, len(recording.signal), chunk_samples):
            end = start + chunk_samples
            while cues_to_come and recording.sample_of(cues_to_come[-1]) < end:
                cue = cues_to_come.pop()
                engine.cue(recording.announce(cue), recording.sample_of(cue) / recording.rate_hz)
            yield from engine.push(self._pick(recording.signal[start:end]))
            self._note_problems(start / recording.rate_hz)
        yield from engine.finish()

    def _note_problems(self, time_s: float) -> None:
        """Remember what is wrong with the signal after the chunk that began at this time."""
        if self._placement and (misplacement := self._placement.misplacement()):
            self.misplacements[misplacement] += 1
        frontend = self._engine.frontend
        if not frontend.problem:
            for channel in frontend.failed_channels():
                self._failed_at_s.setdefault(channel, time_s)
        elif not self._engine.is_settling:
            self._stopped_at_s.setdefault(frontend.problem, []).append(time_s)

    def warnings(self) -> list[str]:
        """Return the problems that the service would have reported in its status."""
        found = [misplacement.text for misplacement, _ in self.misplacements.most_common(1)]
        for problem, times_s in self._stopped_at_s.items():
            stopped_s = len(times_s) * _CHUNK_S
            if stopped_s >= _SHORTEST_REPORTED_STOP_S:
                found.append(f"No labels for {stopped_s:.0f} s, first at {times_s[0]:.0f} s: {problem}.")
        failed = [f"{self._channels[index]} at {time_s:.0f} s" for index, time_s in self._failed_at_s.items()]
        if failed:
            found.append(f"Not working, and so predicted from the other electrodes: {listing(failed)}.")
        if self._engine.gain != 1:
            found.append(f"Its scale is not the training data's, so it is multiplied by {self._engine.gain:.2g}.")
        return found


def play(model: Model, recording: Recording, learn: bool = False) -> Iterator[Decision]:
    """Return an iterator over the model's decisions on a recording."""
    return iter(Playback(model, recording, learn))
