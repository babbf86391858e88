"""Decodes one connection to a stream: timestamped chunks and markers in, messages out. It does no I/O."""

from collections import deque
from collections.abc import Sequence
from math import inf
from time import perf_counter

import numpy as np

from rolandic.decoder.decisions import Answer, Prediction, Prompt, Trial
from rolandic.decoder.engine import Decisions, Engine, accepts_rate
from rolandic.decoder.frontend import Frontend
from rolandic.decoder.model import Model
from rolandic.decoder.montage_fitting import fitted_to
from rolandic.decoder.placement import PlacementWatch
from rolandic.decoder.quality.artifacts import GAP, OK
from rolandic.decoder.quality.failed_channels import ChannelPicker
from rolandic.eeg.cue_pairs import cue_pairs
from rolandic.eeg.markers import CROSS, HUSH, PAUSE, REST, renamed
from rolandic.eeg.units import MICROVOLTS_PER
from rolandic.service.config import DecoderConfig
from rolandic.service.cue_placement import CuePlacer, chosen_triggers
from rolandic.service.live_requests import LiveRequests
from rolandic.service.message_numbering import RunningTotals, as_message
from rolandic.service.reception import Reception
from rolandic.service.request_desk import Order
from rolandic.service.signal_preview import SignalPreview
from rolandic.transport.lsl.inlets import Source
from rolandic.transport.lsl.marker_feed import Marker
from rolandic.transport.lsl.stream_clock import StreamClock
from rolandic.transport.lsl.timeline import LONG_GAP_S, GapFinder, Piece, StampIndex
from rolandic.transport.mqtt import messages, reasons
from rolandic.utils.arrays import Array
from rolandic.utils.text import listing

# Samples that are up to this much older than the budget are still decoded, because their trials are still wanted.
_BACKLOG_S = 3.0
# These are relative errors of the declared rate. A notable one is warned of, and a gross one is corrected.
# An implausible one is beyond any device's clock, and comes from a recording that is played at another speed.
_NOTABLE_RATE_ERROR = 0.02
_GROSS_RATE_ERROR = 0.1
_IMPLAUSIBLE_RATE_ERROR = 0.45
_WRONG_UNIT_GAIN = 100.0  # A signal that is off by this factor is probably in another unit than it says.
_LATENESS_REPORTED_S = 2.0  # The status reports late samples for this long.
_CUES_WATCHED = 24  # This many recent cues are searched for pairs.
_MARKERS_LISTED = 12
_LONGEST_MARKER_SHOWN = 60
# Any blink spoils a whole window. Bad signal is a fault only when it has lasted this much longer.
_LASTING_FAULT_S = 1.0


class LiveDecoder:
    """Wraps the decoding `Engine` with what a live stream needs.

    It finds gaps in the timestamps, relates them to our clock, places cues on samples and follows a wrongly declared
    rate. `warnings` and `fault` say what is amiss. Each chunk comes with its time of arrival, so it reads a clock
    only to measure ``compute_ms``. ``orders`` holds the requests that the broker's clients have made.
    """

    def __init__(
        self, model: Model, source: Source, config: DecoderConfig, totals: RunningTotals, orders: deque[Order]
    ) -> None:
        self._config = config
        self._totals = totals
        self._counters = totals.counters
        self._classes = config.source.classes
        self._requests = LiveRequests(orders, self._classes)
        self._last_measured_hz = source.rate_hz
        self._gaps = GapFinder(source.rate_hz, source.speed, source.counters)
        self.reception = Reception(source, totals.counters)
        self._jumps_back = 0
        self._stream_warnings: dict[str, str] = {}
        self._bad_hops = 0
        self._quality = OK
        # The arrival of the last chunk, of the last that was late by half the budget, and of the last stale one.
        self._arrival = -inf
        self._late_at = -inf
        self._stale_at = -inf
        # The keys serve as an ordered set.
        self._unknown_markers: dict[str, None] = {}
        self._has_opened_trial = False
        self._recent_cues: deque[tuple[float, str]] = deque(maxlen=_CUES_WATCHED)
        self._recent_crosses_s: deque[float] = deque(maxlen=_CUES_WATCHED)
        self.clock = StreamClock(config.clock == "arrival")
        self.triggers = chosen_triggers(source.layout, config.markers)
        zero_is_cue = "0" in (*self._classes, *model.manifest.markers)
        self._cues = CuePlacer(self.clock, self.triggers, zero_is_cue)
        self._start(model, source, source.rate_hz)

    def _start(self, model: Model, source: Source, rate_hz: float) -> None:
        """Set up a fresh engine. If the model does not fit the stream, raise before anything has changed."""
        present = source.layout.eeg | source.layout.eog
        asked = self._config.source.channels
        usable = [name for name in present if not asked or name in asked]
        model = fitted_to(model, usable, f"The stream {source.name}")
        pick = ChannelPicker.for_model(model.manifest, present, f"The stream {source.name}")
        preview = SignalPreview(model)
        self.engine = Engine(model, rate_hz, self._config.learn, self._take_window)
        self._preview = preview
        self._placement = PlacementWatch(model)
        self._pick = pick
        self._channels = model.channels
        self._source = source
        self._rate_hz = rate_hz
        self._microvolts_per_unit = MICROVOLTS_PER[source.unit or "uV"]
        self._index = StampIndex(rate_hz, source.speed)
        self._gaps.set_rate(rate_hz)

    def _take_window(self, frontend: Frontend, quality: str) -> None:
        self._placement.add(frontend, quality)
        if self._config.signal:
            self._preview.add(frontend, quality)

    @property
    def is_holding(self) -> bool:
        """Whether samples are held back until it is clear whether they follow a gap or were only late."""
        return self._gaps.is_holding

    def swap(self, model: Model, source: Source) -> list[messages.Message]:
        """Change to another model, with the stream as that model reads it, and return the old one's last messages.

        If the model does not fit the stream, this raises and nothing changes.
        """
        # A measured rate stays in use, unless the new model corrects the declared rate differently.
        rate_hz = self._rate_hz if source.rate_hz == self._source.rate_hz else source.rate_hz
        out = self._restart(model, source, rate_hz, reasons.MODEL_CHANGED)
        self._unknown_markers = {}
        self._has_opened_trial = False
        return out

    def _restart(
        self, model: Model, source: Source, rate_hz: float, reason: str = reasons.STREAM_LOST
    ) -> list[messages.Message]:
        """Replace the engine, and return the old one's last messages. A question ends for this reason."""
        old = self.engine
        old_index = self._index
        self._start(model, source, rate_hz)
        return self._messages(old.finish(reason), old_index, old, 0.0)

    def finish(self, reason: str = reasons.STREAM_LOST) -> list[messages.Message]:
        """Close the open trials, end any question for this reason, and return their messages."""
        return self._messages(self.engine.finish(reason), self._index, self.engine, 0.0)

    def feed(self, samples: Array, stamps: Array, arrival: float, correction_s: float = 0.0) -> list[messages.Message]:
        """Decode a chunk of shape (samples, columns), and return the messages that it completes.

        ``arrival`` is the time on our LSL clock, and ``correction_s`` is LSL's estimate of what to add to the
        timestamps to get that clock. An empty chunk releases samples that have been held long enough.
        """
        out: list[messages.Message] = []
        self._arrival = arrival
        if len(stamps):
            self.reception.note_chunk(len(stamps), arrival)
        for piece in self._gaps.feed(samples, stamps, arrival):
            self._counters.samples += len(piece.stamps)
            if piece.lost_s:
                out += self._cross_gap(piece)
            if self._gaps.jumps_back != self._jumps_back:
                self._jumps_back = self._gaps.jumps_back
                self.clock.jumped_back()
                self._stream_warnings["jump"] = "The stream's stamps have jumped back."
            newest = float(piece.stamps[-1])
            self.clock.observe(newest, arrival, correction_s)
            late_s = arrival - self.clock.local(newest)
            self._note_lateness(late_s, arrival)
            self._cues.read_triggers(piece.samples, piece.stamps, self._index.count)
            chosen = self._pick(piece.samples)
            self.reception.note_samples(chosen)
            if late_s > self._config.budget + _BACKLOG_S:
                chosen = np.full(chosen.shape, np.nan)  # These samples are too old to be worth decoding.
            elif self._microvolts_per_unit != 1.0:
                with np.errstate(over="ignore"):
                    chosen = chosen * np.float64(self._microvolts_per_unit)
            out += self._decode(chosen, piece.stamps)
        if self._gaps.measured_hz is not None:
            out += self._follow_rate(self._gaps.measured_hz)
        # Requests wait for samples, so that they begin at the present and not where a silent stream left off.
        if self._requests.orders and len(stamps) and self._index.count:
            out += self._requests.carry_out(self.engine, arrival)
            out += self._messages(self.engine.push(samples[:0]), self._index, self.engine, 0.0)
        return out

    def mark(self, markers: Sequence[Marker]) -> None:
        """Queue markers, to be placed when the samples have reached them."""
        self._cues.mark(markers)

    def _note_lateness(self, late_s: float, arrival: float) -> None:
        if late_s > self._config.budget / 2:
            self._late_at = arrival
        if late_s > self._config.budget:
            self._stale_at = arrival

    def _cross_gap(self, piece: Piece) -> list[messages.Message]:
        """Account for the samples lost before a piece: fill a short gap with NaN, or restart after a long one."""
        if piece.lost_s > LONG_GAP_S:
            self.reception.note_leap(piece.lost_s)
            # The cap may have moved, or another recording begun. Cues from before the gap go to the old engine.
            self._place_cues()
            return self._restart(self.engine.model, self._source, self._rate_hz)
        stamps = self._index.stamps_for_gap(piece)
        lost = np.full((len(stamps), len(self._channels)), np.nan)
        self.reception.note_samples(lost)
        return self._decode(lost, stamps)

    def _decode(self, samples: Array, stamps: Array) -> list[messages.Message]:
        """Push the model's channels, in microvolts, through the engine, after the cues that fall on them."""
        started = perf_counter()
        self._index.add(stamps)
        if self._cues.has_any:
            self._place_cues()
        decisions = self.engine.push(samples)
        if not decisions:
            return []
        compute_ms = (perf_counter() - started) * 1000 / len(decisions)
        return self._messages(decisions, self._index, self.engine, compute_ms)

    def _place_cues(self) -> None:
        """Give the engine the cues that the samples have reached, and note those that open no trial."""
        for sample, marker in self._cues.take(self._index):
            text = renamed(marker.text, self._classes)
            if self.engine.cue(text, sample / self._rate_hz, teaches=not marker.may_be_anothers):
                self._has_opened_trial = True
                self._recent_cues.append((self._signal_time_s(sample), text))
                continue
            if text == CROSS:
                self._recent_crosses_s.append(self._signal_time_s(sample))
            self._counters.ignored_markers += 1
            if text not in (REST, CROSS, HUSH, PAUSE) and len(self._unknown_markers) < _MARKERS_LISTED:
                self._unknown_markers[marker.text[:_LONGEST_MARKER_SHOWN]] = None

    def _signal_time_s(self, sample: int) -> float:
        """Return a sample's time in seconds of signal, which goes on across a restart of the engine."""
        return self.clock.local(self._index.stamp_of(sample)) * self._source.speed

    def _messages(
        self, decisions: Decisions, index: StampIndex, engine: Engine, compute_ms: float
    ) -> list[messages.Message]:
        """Turn an engine's decisions into messages, with their times on our clock."""

        def on_our_clock(time_s: float) -> float:
            return self.clock.local(index.stamp_of(round(time_s * engine.source_hz)))

        out = []
        for each in decisions:
            if isinstance(each, Prompt | Answer):
                out.append(self._requests.as_message(each, on_our_clock))
                continue
            if isinstance(each, Prediction):
                self._note_quality(each.quality)
            request_id = self._requests.id_of(each) if isinstance(each, Trial) else None
            out.append(as_message(each, self._counters, on_our_clock, engine.model_name, compute_ms, request_id))
        return out

    @property
    def has_preview(self) -> bool:
        """Whether a signal message is due."""
        return self._preview.is_due

    def preview(self) -> messages.SignalMessage:
        """Return the filtered signal since the last preview, as a message."""
        timestamp = self.clock.local(self._index.newest)
        return self._preview.take(self.engine.frontend, next(self._totals.signal_seq), timestamp)

    def _note_quality(self, quality: str) -> None:
        self.reception.note_prediction()
        self._quality = quality
        if quality == OK:
            self._bad_hops = 0
        else:
            self._bad_hops += 1
            self._counters.bad_windows += 1

    def _follow_rate(self, measured_hz: float) -> list[messages.Message]:
        """Compare a newly measured rate with the declared one, and restart at the true rate if they are far apart."""
        self._gaps.measured_hz = None
        declared_hz = self._source.rate_hz
        self.clock.note_rate(measured_hz, declared_hz)
        error = abs(measured_hz / declared_hz - 1)
        is_usable = (
            error < _IMPLAUSIBLE_RATE_ERROR and not self._config.rate and accepts_rate(self.engine.model, measured_hz)
        )
        out = []
        # Two measurements in a row must agree, because one slow stretch may be only poor reception.
        is_steady = abs(measured_hz / self._last_measured_hz - 1) < _GROSS_RATE_ERROR / 2
        self._last_measured_hz = measured_hz
        if is_usable and is_steady and abs(measured_hz / self._rate_hz - 1) > _GROSS_RATE_ERROR:
            rate_hz = round(measured_hz, 1) if error > _GROSS_RATE_ERROR else declared_hz
            out = self._restart(self.engine.model, self._source, rate_hz)
        self._stream_warnings.pop("rate", None)
        if error > _NOTABLE_RATE_ERROR:
            self._stream_warnings["rate"] = (
                f"The rate is declared as {declared_hz:g} Hz, but samples come at about {measured_hz:.0f} Hz; "
                f"{self._rate_hz:g} Hz is used."
            )
        return out

    def warnings(self) -> list[str]:
        """Return what the user should know about the stream, although decoding goes on."""
        found = [*self._source.layout.warnings, *self._stream_warnings.values()]
        if misplacement := self.misplacement:
            found.insert(0, misplacement)
        found += self._timing_warnings()
        found += self.reception.warnings(self.engine.timing)
        if self._unknown_markers and not self._has_opened_trial:
            found.append(
                f"Markers arrive, but none opens a trial: {listing(sorted(self._unknown_markers))}. "
                f"Say which is which class with --classes; the model's are {listing(self.engine.model.classes)}."
            )
        if cue_pairs(self._recent_cues, self._recent_crosses_s):
            found.append("Cues seem to come twice a trial, and each opens one. Send one of them under another name.")
        gain = self.engine.gain
        if not 1 / _WRONG_UNIT_GAIN < gain < _WRONG_UNIT_GAIN:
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

    def _timing_warnings(self) -> list[str]:
        """Return the warnings about clocks and lateness."""
        found = []
        if self._cues.used_arrival:
            found.append("The markers' stamps are on another clock, so their arrival is used.")
        if self.clock.doubt:
            found.append(f"Latency is measured from arrival, because {self.clock.doubt}.")
        # Samples that are over the whole budget are a fault, which needs no warning beside it.
        if self._stale_at < self._arrival - _LATENESS_REPORTED_S < self._late_at:
            found.append(f"Samples arrive over {self._config.budget / 2:g} s late, which is half the budget.")
        if self.clock.may_hide_lag:
            found.append(
                "The stream began late, and has caught up as slowly as a fast clock would make it seem to. "
                "Decisions may be older than they say; restart the stream."
            )
        return found

    @property
    def misplacement(self) -> str | None:
        """Why the electrodes seem not to lie as they did in training, or None if nothing says so."""
        found = self._placement.misplacement()
        return found.text if found else None

    @property
    def failed_channels(self) -> list[str]:
        """The names of the electrodes that are flat, railed or absent."""
        return [self._channels[index] for index in self.engine.frontend.failed_channels()]

    def fault(self) -> str | None:
        """Say why there has been no label for a while, or return None if all is well."""
        if self._stale_at > self._arrival - _LATENESS_REPORTED_S:
            return (
                "Samples arrive later than the budget allows, so decisions are dropped. Check the network and the "
                "load on both machines. If they are fresh and the device's stamps are at fault, use --clock arrival."
            )
        return self.reception.fault(self.engine.timing) or self._quality_fault()

    def _quality_fault(self) -> str | None:
        """Say what is wrong with the signal, if its quality has been bad for longer than a blink explains."""
        timing = self.engine.timing
        frontend = self.engine.frontend
        if self._bad_hops * timing.hop_s <= timing.window_s + _LASTING_FAULT_S:
            return None
        if self._quality == GAP:
            loss_warning = self.reception.loss.warning()
            if loss_warning:
                return f"No labels, because the signal's quality is {GAP}. {loss_warning}"
        if self.engine.is_settling and self._quality != GAP:
            return None
        culprits = self.failed_channels or [self._channels[index] for index in frontend.channel_faults()]
        where = f" on {listing(culprits)}" if culprits and not frontend.watch.problem else ""
        why = f": {frontend.problem}" if frontend.problem else ""
        return f"No labels, because the signal's quality is {self._quality}{where}{why}."
