"""The thread that finds one stream and decodes it, so that nothing slow ever holds up the event loop."""

import logging
import threading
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
from rolandic.service.model_reloader import ModelKeeper
from rolandic.service.pump import Pump
from rolandic.service.round_robin import Sweeper
from rolandic.service.stream_finder import StreamFinder
from rolandic.transport.lsl.discovery import DiscoveredStream, Discovery
from rolandic.transport.lsl.inlets import SignalInlet, Source, StreamLostError, StreamSilentError
from rolandic.transport.lsl.marker_feed import MarkerFeed
from rolandic.transport.mqtt.messages import Message, State, StatusMessage
from rolandic.utils.text import topic_level

_REPLACEABLE_S = 2.5
_GIVE_WAY_S = 0.002
_RETRY_S = 0.5
_LONGEST_SWAP_DELAY_S = 5.0

logger = logging.getLogger(__name__)


class Worker:
    """Survives whatever its stream does. `report` always holds its current state."""

    def __init__(
        self,
        config: DecoderConfig,
        keeper: ModelKeeper,
        discovery: Discovery,
        totals: RunningTotals,
        send: Callable[[list[Message]], object],
        on_change: Callable[[], object],
        sweeper: Sweeper | None,
        neighbours: Collection[str],
        known: DiscoveredStream | None,
    ) -> None:
        self._config = config
        self._keeper = keeper
        self._discovery = discovery
        self._totals = totals
        self._send = send
        self._on_change = on_change
        self._sweeper = sweeper
        self._finder = StreamFinder(discovery, config.stream, known)
        self._neighbours = neighbours
        self._lsl_output: LslOutput | None = None
        self._stopping = threading.Event()
        self.id = config.topic_id
        self.report = StatusMessage(seq=0, state="waiting", reason="Looking for the stream.")
        self.thread = threading.Thread(target=self._run, name="decoder", daemon=True)

    def stop(self) -> None:
        self._stopping.set()

    def _run(self) -> None:
        while not self._stopping.is_set():
            try:
                self._connect(self._finder.find())
            except StreamLostError as error:
                self._report_state("waiting", str(error))
            except RolandicError as error:
                self._report_state("degraded", str(error))
                self._stopping.wait(_RETRY_S)
            except Exception as error:  # a fault of ours must not end this decoder, or touch the others
                logger.exception("The decoder failed, and starts again.")
                self._report_state("degraded", f"The decoder failed, and starts again: {error!r}")
                self._stopping.wait(_RETRY_S)

    def _connect(self, stream: DiscoveredStream) -> None:
        self.id = self.id or topic_level(stream.name)
        try:
            self._decode(stream, self._keeper.require())
        except StreamSilentError:
            self._finder.note_silent(stream)
            raise
        except ChannelError:
            if not (candidate := self._keeper.candidate):
                raise
            self._keeper.accept(candidate)  # the old model cannot read this stream, so nothing is lost

    def _decode(self, stream: DiscoveredStream, model: Model) -> None:
        with closing(SignalInlet(stream)) as inlet:
            inlet.open()
            zero_is_cue = "0" in (*self._config.source.classes, *model.manifest.markers)
            with closing(
                MarkerFeed(self._discovery, inlet, self._config.markers, self._neighbours, zero_is_cue)
            ) as markers:
                live = LiveDecoder(model, self._describe(inlet, model), self._config, self._totals)
                self._open_lsl_output(model)
                self._totals.counters.stream_connections += 1
                try:
                    self._pump(Pump(inlet, markers, live, self._emit))
                finally:
                    self._emit(live.finish())
                    self._keeper.keep(live.engine.model)

    def _describe(self, inlet: SignalInlet, model: Model) -> Source:
        """The stream under the names, rate and unit that this model remembers."""
        options = self._config.source.remembering(model.manifest.corrections, model.channels)
        source = inlet.describe(options)
        others = [name for name in options.channels if locate_channels([name], model.channels) == [None]]
        find_channels(others, list(source.layout.eeg), f"The stream {source.name}")
        return source

    def _pump(self, pump: Pump) -> None:
        while not self._stopping.is_set():
            if self._sweeper and pump.live.engine.is_light and self._is_routine(pump):
                self._sweeper.take_over(partial(self._visit, pump))
                continue
            pump.step(wait=True)
            if pump.has_chores:
                if pump.inlet.speed <= 1:  # a short sleep lets the event loop send the decision before the chores
                    self._stopping.wait(_GIVE_WAY_S)
                self._do_chores(pump)
                self._swap_model(pump)
                if pump.silent_s > _REPLACEABLE_S:
                    self._emit(pump.live.finish())
                    self._look_for_successor(pump.inlet.stream)

    def _is_routine(self, pump: Pump) -> bool:
        """Whether nothing is ahead that could block."""
        return not (self._stopping.is_set() or self._keeper.candidate or pump.is_silent)

    def _visit(self, pump: Pump, has_time: bool) -> bool:
        """Runs on the event loop. Headsets that started together decide together, so chores wait for a lull."""
        is_due = pump.is_due
        if is_due:
            pump.step(wait=False)
        if pump.has_chores and (has_time or pump.are_chores_overdue):
            self._do_chores(pump)
        return not is_due or self._is_routine(pump)

    def _do_chores(self, pump: Pump) -> None:
        pump.do_chores()
        if pump.heard_at > -inf and not pump.is_silent:
            self._finder.note_sending(pump.inlet.stream, pump.heard_at)
        self._keeper.keep(pump.live.engine.model)
        self._set_report(pump.report())

    def _look_for_successor(self, stream: DiscoveredStream) -> None:
        if self._finder.is_replaced(stream):
            self._finder.note_silent(stream)
            raise StreamLostError(f"The stream {stream.name} has been replaced.", "Connecting again.")

    def _swap_model(self, pump: Pump) -> None:
        candidate = self._keeper.candidate
        live = pump.live
        if candidate is None or (live.engine.has_open_trial and self._keeper.waited_s() < _LONGEST_SWAP_DELAY_S):
            return
        try:
            self._emit(live.swap(candidate, self._describe(pump.inlet, candidate)))
        except (StreamLostError, StreamSilentError):
            raise
        except RolandicError as error:
            self._keeper.reject(candidate, error)
        else:
            self._keeper.accept(candidate)
            self._open_lsl_output(candidate)

    def _open_lsl_output(self, model: Model) -> None:
        if self._config.lsl_out and (self._lsl_output is None or self._lsl_output.classes != model.classes):
            self._lsl_output = LslOutput(str(self.id), model.classes, self._config.budget)

    def _emit(self, out: list[Message]) -> None:
        if out:
            self._send(out)
            if self._lsl_output:
                self._lsl_output.send(out)

    def _report_state(self, state: State, reason: str) -> None:
        self._set_report(StatusMessage(seq=0, state=state, reason=reason, stream=self._finder.name))

    def _set_report(self, report: StatusMessage) -> None:
        if report != self.report:
            self.report = report
            self._on_change()
