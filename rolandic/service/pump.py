"""Moves an open stream's samples and markers through its decoder."""

from collections.abc import Callable
from math import inf

from rolandic.service.live_decoder import LiveDecoder
from rolandic.transport.lsl.inlets import SILENCE_REMEDY, SignalInlet
from rolandic.transport.lsl.liblsl import local_clock
from rolandic.transport.lsl.marker_feed import MarkerFeed
from rolandic.transport.mqtt.messages import Message, StatusMessage

_PULL_S = 0.25
_HOLDING_PULL_S = 0.03
_CHORES_S = 0.25
_LONGEST_DELAY_S = 1.0
_SILENT_S = 1.5


class Pump:
    def __init__(
        self, inlet: SignalInlet, markers: MarkerFeed, live: LiveDecoder, emit: Callable[[list[Message]], None]
    ) -> None:
        self.inlet = inlet
        self._markers = markers
        self.live = live
        self._emit = emit
        self._pulled_at = self._opened_at = local_clock()
        self.heard_at = -inf
        self._chores_at = 0.0
        self.has_chores = False
        self._needed = live.engine.samples_needed
        self._patience_s = _PULL_S

    @property
    def silent_s(self) -> float:
        return self._pulled_at - max(self.heard_at, self._opened_at)

    @property
    def is_silent(self) -> bool:
        return self.silent_s > _SILENT_S

    @property
    def is_due(self) -> bool:
        """Whether a step that waited would be over by now."""
        return self.inlet.available() >= self._needed or local_clock() > self._pulled_at + self._patience_s

    @property
    def are_chores_overdue(self) -> bool:
        return self._pulled_at > self._chores_at + _LONGEST_DELAY_S

    def step(self, wait: bool) -> None:
        """Decode what has come."""
        live = self.live
        received = self._markers.received
        samples, stamps = self.inlet.pull(self._patience_s if wait else 0.0, live.engine.samples_needed)
        self._pulled_at = now = local_clock()
        if received and self.heard_at > -inf:
            live.mark([received.popleft() for _ in range(len(received))])
        self._emit(live.feed(samples, stamps, now, self.inlet.correction_s))
        if len(stamps):
            self.heard_at = now
        self._needed = live.engine.samples_needed
        self._patience_s = _HOLDING_PULL_S if live.is_holding else _PULL_S
        self.has_chores = now >= self._chores_at or live.has_preview

    def do_chores(self) -> None:
        """What no decision should have to wait for."""
        self._chores_at = self._pulled_at + _CHORES_S
        self.has_chores = False
        if self.live.has_preview:
            self._emit([self.live.preview()])
        self.live.engine.catch_up()
        self.inlet.refresh_correction()

    def report(self) -> StatusMessage:
        name = self.inlet.stream.name
        fault = self.live.fault()
        choice = self._markers.choice
        if self.is_silent:
            fault = f"The stream {name} is silent. {SILENCE_REMEDY}"
        return StatusMessage(
            seq=0,
            state="degraded" if fault else "decoding",
            reason=fault or "",
            warnings=self.live.warnings() + self._marker_warnings(),
            failed_channels=self.live.failed_channels,
            settling=self.live.engine.is_settling,
            stream=name,
            markers=choice.stream.name if choice else next(iter(self.live.triggers), None),
            simulated=self.inlet.is_simulated,
            latency_from="arrival" if self.live.clock.doubt else "stamps",
            filter_delay_ms=self.live.engine.delay_s * 1000,
            packet_loss=round(self.live.reception.loss.share(), 4),
        )

    def _marker_warnings(self) -> list[str]:
        choice = self._markers.choice
        problem = self._markers.problem
        if not choice:
            return [problem] if problem and not (self._markers.finds_none and self.live.triggers) else []
        if choice.may_be_anothers and self.live.engine.learns:
            return [f"{choice.doubt} They may be another person's, so nothing is learned from them."]
        return [choice.doubt] if choice.doubt else []
