"""Moves an open stream's samples and markers through its decoder."""

from collections.abc import Callable
from math import inf

from rolandic.service.live_decoder import LiveDecoder
from rolandic.transport.lsl.inlets import SILENCE_REMEDY, SignalInlet
from rolandic.transport.lsl.liblsl import local_clock
from rolandic.transport.lsl.marker_feed import MarkerFeed
from rolandic.transport.mqtt.messages import Message, StatusMessage

_PULL_TIMEOUT_S = 0.25
# Samples after a step in the timestamps are held back for a moment. A shorter timeout releases them promptly.
_HOLDING_PULL_TIMEOUT_S = 0.03
_CHORES_INTERVAL_S = 0.25
_LONGEST_CHORES_DELAY_S = 1.0
_SILENT_AFTER_S = 1.5


class Pump:
    """Pulls samples from an inlet, feeds them to a `LiveDecoder`, and passes its messages to ``emit``.

    The caller repeats `step`, and calls `do_chores` when `has_chores` is set. Chores are the work that no decision
    should wait for. ``clock`` must be the LSL clock, or stand in for it.
    """

    def __init__(
        self,
        inlet: SignalInlet,
        markers: MarkerFeed,
        live: LiveDecoder,
        emit: Callable[[list[Message]], None],
        clock: Callable[[], float] = local_clock,
    ) -> None:
        self.inlet = inlet
        self._markers = markers
        self.live = live
        self._emit = emit
        self._clock = clock
        self._opened_at = clock()
        self._pulled_at = self._opened_at
        #: When samples last arrived.
        self.heard_at = -inf
        self._chores_due_at = 0.0
        self.has_chores = False
        self._samples_needed = live.engine.samples_needed
        self._pull_timeout_s = _PULL_TIMEOUT_S

    @property
    def silent_s(self) -> float:
        """How long the stream had sent nothing at the last pull."""
        return self._pulled_at - max(self.heard_at, self._opened_at)

    @property
    def is_silent(self) -> bool:
        """Whether the stream has sent nothing for so long that it is a fault."""
        return self.silent_s > _SILENT_AFTER_S

    @property
    def is_due(self) -> bool:
        """Whether a blocking `step` would have returned by now, because a hop is complete or the timeout is over."""
        return self.inlet.available() >= self._samples_needed or self._clock() > self._pulled_at + self._pull_timeout_s

    @property
    def are_chores_overdue(self) -> bool:
        """Whether the chores have been put off for so long that they must be done even under load."""
        return self._pulled_at > self._chores_due_at + _LONGEST_CHORES_DELAY_S

    def step(self, wait: bool) -> None:
        """Decode the samples that have arrived. With ``wait``, first block until a hop is complete, or time out."""
        live = self.live
        timeout_s = self._pull_timeout_s if wait else 0.0
        samples, stamps = self.inlet.pull(timeout_s, live.engine.samples_needed)
        now = self._clock()
        self._pulled_at = now
        # Markers wait for the first samples, which show how the stream's clock relates to ours.
        markers = self._markers.received
        if markers and self.heard_at > -inf:
            live.mark([markers.popleft() for _ in range(len(markers))])
        self._emit(live.feed(samples, stamps, now, self.inlet.correction_s))
        if len(stamps):
            self.heard_at = now
        self._samples_needed = live.engine.samples_needed
        self._pull_timeout_s = _HOLDING_PULL_TIMEOUT_S if live.is_holding else _PULL_TIMEOUT_S
        self.has_chores = now >= self._chores_due_at or live.has_preview

    def do_chores(self) -> None:
        """Send the signal preview, let the engine do its deferred work, and refresh the clock correction."""
        self._chores_due_at = self._pulled_at + _CHORES_INTERVAL_S
        self.has_chores = False
        if self.live.has_preview:
            self._emit([self.live.preview()])
        self.live.engine.catch_up()
        self.inlet.refresh_correction()

    def report(self) -> StatusMessage:
        """Return the part of the status that describes the stream and its decoding."""
        name = self.inlet.stream.name
        fault = self.live.fault()
        if self.is_silent:
            fault = f"The stream {name} is silent. {SILENCE_REMEDY}"
        return StatusMessage(
            seq=0,
            state="degraded" if fault else "decoding",
            reason=fault or "",
            warnings=self.live.warnings() + self._marker_warnings(),
            failed_channels=self.live.failed_channels,
            placement=self.live.misplacement,
            settling=self.live.engine.is_settling,
            stream=name,
            markers=self._marker_source(),
            simulated=self.inlet.is_simulated,
            latency_from="arrival" if self.live.clock.doubt else "stamps",
            filter_delay_ms=self.live.engine.delay_s * 1000,
            packet_loss=round(self.live.reception.loss.share(), 4),
        )

    def _marker_source(self) -> str | None:
        """Return the name of the marker stream, or failing that of the first trigger channel."""
        choice = self._markers.choice
        if choice:
            return choice.stream.name
        return next(iter(self.live.triggers), None)

    def _marker_warnings(self) -> list[str]:
        """Say why no marker stream is followed, or why the one that is followed may be the wrong one."""
        choice = self._markers.choice
        problem = self._markers.problem
        if not choice:
            triggers_suffice = self._markers.finds_none and self.live.triggers
            return [problem] if problem and not triggers_suffice else []
        if choice.may_be_anothers and self.live.engine.learns:
            return [f"{choice.doubt} They may be another person's, so nothing is learned from them."]
        return [choice.doubt] if choice.doubt else []
