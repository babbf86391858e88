"""Runs the thread that finds one stream and decodes it, so that nothing slow holds up the event loop."""

import logging
import threading
from collections import deque
from collections.abc import Callable, Collection
from contextlib import closing
from functools import partial
from math import inf

from rolandic.decoder.model import Model
from rolandic.eeg.channels import find_channels, locate_channels
from rolandic.errors import ChannelError, RolandicError
from rolandic.service.config import DecoderConfig
from rolandic.service.live_decoder import LiveDecoder
from rolandic.service.lsl_output import LslOutput
from rolandic.service.message_numbering import RunningTotals
from rolandic.service.model_reloader import ModelReloader
from rolandic.service.pump import Pump
from rolandic.service.request_desk import Order
from rolandic.service.round_robin import RoundRobin
from rolandic.service.stream_finder import StreamFinder
from rolandic.transport.lsl.discovery import DiscoveredStream, Discovery
from rolandic.transport.lsl.inlets import SignalInlet, Source, StreamLostError, StreamSilentError
from rolandic.transport.lsl.marker_feed import MarkerFeed
from rolandic.transport.mqtt.messages import Message, State, StatusMessage
from rolandic.transport.mqtt.reasons import STOPPED, STREAM_LOST
from rolandic.utils.text import topic_level

_REPLACEABLE_S = 2.5  # After this much silence, the worker looks for a successor to the stream.
_GIVE_WAY_S = 0.002  # This pause lets the event loop send a decision before the chores take the GIL.
_RETRY_S = 0.5
_MOST_ORDERS = 100  # Beyond this many, the oldest requests have waited too long anyway.
_LONGEST_SWAP_DELAY_S = 5.0  # A new model waits at most this long for an open trial to end.

logger = logging.getLogger(__name__)


class Worker:
    """Connects to a stream, decodes it, swaps in new models, and starts again after any failure.

    It passes its messages to ``send``. `report` always holds its current state, and ``on_change`` is called when that
    changes. With a ``round_robin``, the routine decoding of a light model is handed to the event loop.
    """

    def __init__(
        self,
        config: DecoderConfig,
        reloader: ModelReloader,
        discovery: Discovery,
        totals: RunningTotals,
        send: Callable[[list[Message]], object],
        on_change: Callable[[], object],
        round_robin: RoundRobin | None,
        neighbours: Collection[str],
        known: DiscoveredStream | None,
    ) -> None:
        self._config = config
        self._reloader = reloader
        self._discovery = discovery
        self._totals = totals
        self._send = send
        self._on_change = on_change
        self._round_robin = round_robin
        self._finder = StreamFinder(discovery, config.stream, known)
        self._neighbours = neighbours
        self._lsl_output: LslOutput | None = None
        self._stopping = threading.Event()
        #: The event loop appends the requests that this thread is to carry out.
        self.orders: deque[Order] = deque(maxlen=_MOST_ORDERS)
        #: Whether samples are arriving from a stream that the model can read.
        self.has_signal = False
        self.id = config.topic_id
        self.report = StatusMessage(seq=0, state="waiting", reason="Looking for the stream.")
        self.thread = threading.Thread(target=self._run, name="decoder", daemon=True)

    def stop(self) -> None:
        """Ask the thread to end, without waiting for it."""
        self._stopping.set()

    def _run(self) -> None:
        """Find and decode the stream again and again, reporting why each attempt ended."""
        while not self._stopping.is_set():
            try:
                self._connect(self._finder.find())
            except StreamLostError as error:
                self._report_state("waiting", str(error))
            except RolandicError as error:
                self._report_state("degraded", str(error))
                self._stopping.wait(_RETRY_S)
            except Exception as error:  # A bug must neither end this decoder nor affect the others.
                logger.exception("The decoder failed, and starts again.")
                self._report_state("degraded", f"The decoder failed, and starts again: {error!r}")
                self._stopping.wait(_RETRY_S)

    def _connect(self, stream: DiscoveredStream) -> None:
        """Decode one connection to the stream, and prepare the next attempt if it fails."""
        if not self.id:
            self.id = topic_level(stream.name)
        try:
            self._decode(stream, self._reloader.require())
        except StreamSilentError:
            self._finder.note_silent(stream)
            raise
        except ChannelError:
            candidate = self._reloader.candidate
            if not candidate:
                raise
            # The old model cannot read this stream, so the new one is accepted without being tried first.
            self._reloader.accept(candidate)

    def _decode(self, stream: DiscoveredStream, model: Model) -> None:
        """Open the stream and its markers, and decode until the stream is lost or the worker is stopped."""
        with closing(SignalInlet(stream)) as inlet:
            inlet.open()
            zero_is_cue = "0" in (*self._config.source.classes, *model.manifest.markers)
            markers = MarkerFeed(self._discovery, inlet, self._config.markers, self._neighbours, zero_is_cue)
            with closing(markers):
                live = LiveDecoder(model, self._describe(inlet, model), self._config, self._totals, self.orders)
                self._open_lsl_output(model)
                self._totals.counters.stream_connections += 1
                try:
                    self._pump(Pump(inlet, markers, live, self._emit))
                finally:
                    self.has_signal = False
                    self._emit(live.finish(STOPPED if self._stopping.is_set() else STREAM_LOST))
                    self._reloader.keep(live.engine.model)

    def _describe(self, inlet: SignalInlet, model: Model) -> Source:
        """Describe the stream with the channel names, rate and unit that this model remembers from training."""
        options = self._config.source.remembering(model.manifest.corrections, model.channels)
        source = inlet.describe(options)
        # This raises if --channels names a channel that neither the model nor the stream has.
        others = [name for name in options.channels if locate_channels([name], model.channels) == [None]]
        find_channels(others, list(source.layout.eeg), f"The stream {source.name}")
        return source

    def _pump(self, pump: Pump) -> None:
        """Step the pump until the worker is stopped, either on this thread or through the round robin."""
        while not self._stopping.is_set():
            if self._round_robin and pump.live.engine.is_light and self._is_routine(pump):
                self._round_robin.take_over(partial(self._visit, pump))
                continue
            pump.step(wait=True)
            if pump.has_chores:
                if pump.inlet.speed <= 1:  # A fast replay has no time to spare.
                    self._stopping.wait(_GIVE_WAY_S)
                self._do_chores(pump)
                self._swap_model(pump)
                if pump.silent_s > _REPLACEABLE_S:
                    self._emit(pump.live.finish())
                    self._look_for_successor(pump.inlet.stream)

    def _is_routine(self, pump: Pump) -> bool:
        """Tell whether the event loop may do the decoding, because nothing lies ahead that could block."""
        return not (self._stopping.is_set() or self._reloader.candidate or pump.is_silent)

    def _visit(self, pump: Pump, has_time: bool) -> bool:
        """Take one turn on the event loop, and return whether to stay there.

        Headsets that started together complete their hops together, so chores wait until there is time to spare.
        """
        is_due = pump.is_due
        if is_due:
            pump.step(wait=False)
        if pump.has_chores and (has_time or pump.are_chores_overdue):
            self._do_chores(pump)
        return not is_due or self._is_routine(pump)

    def _do_chores(self, pump: Pump) -> None:
        """Do the pump's chores, and bring the finder, the reloader and the report up to date."""
        pump.do_chores()
        self.has_signal = pump.heard_at > -inf and not pump.is_silent
        if self.has_signal:
            self._finder.note_sending(pump.inlet.stream, pump.heard_at)
        self._reloader.keep(pump.live.engine.model)
        self._set_report(pump.report())

    def _look_for_successor(self, stream: DiscoveredStream) -> None:
        """Raise `StreamLostError` if a new outlet has taken the place of the silent one."""
        if self._finder.is_replaced(stream):
            self._finder.note_silent(stream)
            raise StreamLostError(f"The stream {stream.name} has been replaced.", "Connecting again.")

    def _swap_model(self, pump: Pump) -> None:
        """Change to the reloader's candidate if there is one, preferably between trials."""
        candidate = self._reloader.candidate
        live = pump.live
        if candidate is None:
            return
        if live.engine.has_open_trial and self._reloader.waited_s() < _LONGEST_SWAP_DELAY_S:
            return
        try:
            self._emit(live.swap(candidate, self._describe(pump.inlet, candidate)))
        except (StreamLostError, StreamSilentError):
            raise
        except RolandicError as error:
            self._reloader.reject(candidate, error)
        else:
            self._reloader.accept(candidate)
            self._open_lsl_output(candidate)

    def _open_lsl_output(self, model: Model) -> None:
        """Open the outlets of ``--lsl-out``, unless they are already open for the same classes."""
        if self._config.lsl_out and (self._lsl_output is None or self._lsl_output.classes != model.classes):
            self._lsl_output = LslOutput(str(self.id), model.classes, self._config.budget)

    def _emit(self, messages: list[Message]) -> None:
        if messages:
            self._send(messages)
            if self._lsl_output:
                self._lsl_output.send(messages)

    def _report_state(self, state: State, reason: str) -> None:
        self._set_report(StatusMessage(seq=0, state=state, reason=reason, stream=self._finder.name))

    def _set_report(self, report: StatusMessage) -> None:
        if report != self.report:
            self.report = report
            self._on_change()
