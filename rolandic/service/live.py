"""One connection to a stream: stamped chunks and markers in, timed messages out. It does no I/O."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import count
from time import perf_counter

import numpy as np

from rolandic.arrays import Array
from rolandic.channels import Layout
from rolandic.decoder.decisions import Command, Prediction, Trial
from rolandic.decoder.electrodes import ChannelPicker
from rolandic.decoder.engine import Engine, accepts_rate
from rolandic.decoder.model import Model
from rolandic.decoder.quality import OK
from rolandic.service.config import DecoderConfig
from rolandic.service.preview import SignalPreview
from rolandic.text import listing
from rolandic.transport import messages
from rolandic.transport.clock import StreamClock
from rolandic.transport.markerfeed import Marker
from rolandic.transport.timeline import LONG_GAP_S, GapFinder, PendingMarkers, Piece, StampIndex
from rolandic.units import MICROVOLTS_PER

_BACKLOG_S = 3.0  # beyond the budget: up to here a backlog still yields its trials
_NOTABLE_RATE_ERROR, _GROSS_RATE_ERROR, _IMPLAUSIBLE_RATE_ERROR = 0.02, 0.1, 0.45
_FALSE_UNIT = 100.0
_LASTING_FAULT_S = 1.0  # beyond the window that any blink spoils


@dataclass(frozen=True)
class Source:
    """What is known of a stream once it is open."""

    name: str
    layout: Layout
    rate_hz: float
    unit: str | None = None
    speed: float = 1.0


class RunningTotals:
    """What outlasts a connection: the counters, and each topic's sequence."""

    def __init__(self) -> None:
        self.counters = messages.Counters()
        self.signal_seq = count(1)


class LiveDecoder:
    def __init__(self, model: Model, source: Source, config: DecoderConfig, totals: RunningTotals) -> None:
        self._source, self._config, self._totals, self._counters = source, config, totals, totals.counters
        self._classes = config.source.classes
        self._scale = MICROVOLTS_PER[source.unit or "uV"]
        self._rate_hz = self._last_measured_hz = source.rate_hz
        self._gaps = GapFinder(source.rate_hz, source.speed)
        self._jumps_back = 0
        self._pending = PendingMarkers()
        self._notes: dict[str, str] = {}
        self._bad_hops, self._fault = 0, OK
        self.clock = StreamClock(config.clock == "arrival")
        self._start(model)

    def _start(self, model: Model) -> None:
        present = self._source.layout.eeg | self._source.layout.eog
        pick = ChannelPicker.for_model(model.manifest, present, f"The stream {self._source.name}")
        preview = SignalPreview(model)
        self.engine = Engine(model, self._rate_hz, self._config.learn, preview.add if self._config.signal else None)
        self._preview, self._pick, self._channels = preview, pick, model.channels
        self._index = StampIndex(self._rate_hz, self._source.speed)

    @property
    def is_holding(self) -> bool:
        return self._gaps.is_holding

    def restart(self, model: Model | None = None) -> list[messages.Message]:
        """Start afresh, as on a new stream. If the model does not fit the stream, nothing changes."""
        old, old_index = self.engine, self._index
        self._start(model or old.model)
        return self._messages(old.finish(), old_index, old, 0.0)

    def finish(self) -> list[messages.Message]:
        return self._messages(self.engine.finish(), self._index, self.engine, 0.0)

    def feed(self, samples: Array, stamps: Array, arrival: float, correction_s: float = 0.0) -> list[messages.Message]:
        out: list[messages.Message] = []
        for piece in self._gaps.feed(samples, stamps, arrival):
            self._counters.samples += len(piece.stamps)
            if piece.lost_s:
                out += self._bridge(piece)
            if self._gaps.jumps_back != self._jumps_back:
                self._jumps_back = self._gaps.jumps_back
                self.clock.jumped_back()
                self._notes["jump"] = "The stream's stamps have jumped back."
            newest = float(piece.stamps[-1])
            self.clock.observe(newest, arrival, correction_s)
            chosen = self._pick(piece.samples)
            if arrival - self.clock.local(newest) > self._config.budget + _BACKLOG_S:
                chosen = np.full(chosen.shape, np.nan)  # far too old to be worth decoding
            elif self._scale != 1.0:
                with np.errstate(over="ignore"):
                    chosen = chosen * np.float64(self._scale)
            out += self._decode(chosen, piece.stamps)
        if self._gaps.measured_hz is not None:
            out += self._follow_rate(self._gaps.measured_hz)
        return out

    def mark(self, markers: Sequence[Marker]) -> None:
        for marker in markers:
            stamp, by_arrival = self.clock.place(marker)
            self._pending.waiting.append((stamp, marker.text))
            if by_arrival:
                self._notes["markers"] = "The markers' stamps are on another clock, so their arrival is used."

    def _bridge(self, piece: Piece) -> list[messages.Message]:
        self._counters.gaps += 1
        if piece.lost_s > LONG_GAP_S:
            # The cap may have moved, or another recording begun. Cues of the old stretch go with it.
            self._place_cues()
            return self.restart()
        stamps = self._index.stamps_for_gap(piece)
        return self._decode(np.full((len(stamps), len(self._channels)), np.nan), stamps)

    def _decode(self, samples: Array, stamps: Array) -> list[messages.Message]:
        started = perf_counter()
        self._index.add(stamps)
        if self._pending.waiting:
            self._place_cues()
        decisions = self.engine.push(samples)
        if not decisions:
            return []
        return self._messages(decisions, self._index, self.engine, (perf_counter() - started) * 1000 / len(decisions))

    def _place_cues(self) -> None:
        for sample, text in self._pending.place(self._index):
            if not self.engine.cue(self._classes.get(text, text), sample / self._rate_hz):
                self._counters.ignored_markers += 1

    def _messages(
        self,
        decisions: Sequence[Prediction | Trial | Command],
        index: StampIndex,
        engine: Engine,
        compute_ms: float,
    ) -> list[messages.Message]:
        out: list[messages.Message] = []
        counters, local = self._counters, self.clock.local
        for each in decisions:
            timestamp = local(index.stamp_of(round(each.time_s * engine.source_hz)))
            if isinstance(each, Prediction):
                counters.predictions += 1
                self._note_quality(each.quality)
                out.append(
                    messages.PredictionMessage(
                        seq=counters.predictions,
                        timestamp=timestamp,
                        latency_ms=0.0,
                        label=each.label,
                        probabilities=each.probabilities,
                        rest=each.rest,
                        evidence=each.evidence,
                        active=each.active,
                        compute_ms=compute_ms,
                        quality=each.quality,
                        model=engine.model_name,
                    )
                )
            elif isinstance(each, Trial):
                counters.trials += 1
                out.append(
                    messages.TrialMessage(
                        seq=counters.trials,
                        timestamp=timestamp,
                        latency_ms=0.0,
                        onset=local(index.stamp_of(round(each.onset_s * engine.source_hz))),
                        label=each.label,
                        probabilities=each.probabilities,
                        truth=each.truth,
                        quality=each.quality,
                    )
                )
            else:
                counters.commands += 1
                out.append(
                    messages.CommandMessage(
                        seq=counters.commands,
                        timestamp=timestamp,
                        latency_ms=0.0,
                        label=each.label,
                        confidence=each.confidence,
                    )
                )
        return out

    @property
    def has_preview(self) -> bool:
        return self._preview.is_due

    def preview(self) -> messages.SignalMessage:
        timestamp = self.clock.local(self._index.newest)
        return self._preview.take(self.engine.frontend, next(self._totals.signal_seq), timestamp)

    def _note_quality(self, quality: str) -> None:
        self._fault = quality
        self._bad_hops = 0 if quality == OK else self._bad_hops + 1
        self._counters.bad_windows += quality != OK

    def _follow_rate(self, measured_hz: float) -> list[messages.Message]:
        self._gaps.measured_hz = None
        declared_hz = self._source.rate_hz
        error = abs(measured_hz / declared_hz - 1)
        # Further off than any device's clock, it is a recording played at another speed.
        is_usable = (
            error < _IMPLAUSIBLE_RATE_ERROR and not self._config.rate and accepts_rate(self.engine.model, measured_hz)
        )
        out = []
        # One slow stretch is only poor reception.
        is_steady = abs(measured_hz / self._last_measured_hz - 1) < _GROSS_RATE_ERROR / 2
        self._last_measured_hz = measured_hz
        if is_usable and is_steady and abs(measured_hz / self._rate_hz - 1) > _GROSS_RATE_ERROR:
            self._rate_hz = round(measured_hz, 1) if error > _GROSS_RATE_ERROR else declared_hz
            out = self.restart()
            self._gaps.set_rate(self._rate_hz)
        self._notes.pop("rate", None)
        if error > _NOTABLE_RATE_ERROR:
            self._notes["rate"] = (
                f"The rate is declared as {declared_hz:g} Hz, but samples come at about {measured_hz:.0f} Hz; "
                f"{self._rate_hz:g} Hz is used."
            )
        return out

    def warnings(self) -> list[str]:
        found = [*self._source.layout.warnings, *self._notes.values()]
        if self.clock.doubt:
            found.append(f"Latency is measured from arrival, because {self.clock.doubt}.")
        if not 1 / _FALSE_UNIT < (gain := self.engine.gain) < _FALSE_UNIT:
            found.append(
                f"Read in {self._source.unit or 'uV'}, the signal's scale is far from the training data's, "
                f"so it is multiplied by {gain:.3g}; check the unit."
            )
        elif gain != 1:
            found.append(f"The signal's scale is not the training data's, so it is multiplied by {gain:.2g}.")
        if self.failed_channels and not self.engine.frontend.problem:
            found.append(f"Not working, and so predicted from the other electrodes: {listing(self.failed_channels)}.")
        if self.engine.is_settling:
            found.append("The signal has changed. Commands wait a few seconds while the decoder is settling.")
        return found

    @property
    def failed_channels(self) -> list[str]:
        return [self._channels[index] for index in self.engine.frontend.failed_channels()]

    def fault(self) -> str | None:
        """Why there has been no label for a while."""
        timing, frontend = self.engine.timing, self.engine.frontend
        if self._bad_hops * timing.hop_s <= timing.window_s + _LASTING_FAULT_S or self.engine.is_settling:
            return None
        culprits = self.failed_channels or [self._channels[index] for index in frontend.channel_faults()]
        where = f" on {listing(culprits)}" if culprits and not frontend.watch.problem else ""
        why = f": {frontend.problem}" if frontend.problem else ""
        return f"No labels, because the signal's quality is {self._fault}{where}{why}."
