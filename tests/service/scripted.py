"""A pump on a scripted stream and a fake clock, so that a minute of the service takes a fraction of a second."""

from collections import deque
from pathlib import Path
from types import SimpleNamespace

import numpy as np

from rolandic.eeg.column_layout import lay_out
from rolandic.service.config import DecoderConfig
from rolandic.service.live_decoder import LiveDecoder
from rolandic.service.message_numbering import RunningTotals
from rolandic.service.outbox import Outbox
from rolandic.service.pump import Pump
from rolandic.transport.lsl.inlets import Source
from tests.support.clock import FakeClock

START = 1000.0
RATE_HZ = 160.0


def live_decoder(model, rate_hz=RATE_HZ, channels=None, orders=None, **settings):
    """Return a `LiveDecoder` and its counters. The stream has the model's channels unless others are given."""
    totals = RunningTotals()
    source = Source("test", lay_out(channels or model.channels), rate_hz)
    config = DecoderConfig(Path("unused"), **settings)
    return LiveDecoder(model, source, config, totals, deque() if orders is None else orders), totals.counters


class ScriptedInlet:
    """Stands in for a `SignalInlet`. A pull that would block moves the clock on instead.

    ``arrive`` maps the samples' true times, in seconds from the first, to when they arrive. ``stamp`` maps their
    true times on the clock to their timestamps.
    """

    stream = SimpleNamespace(name="test")
    correction_s = 0.0
    is_simulated = True

    def __init__(self, clock, signal, arrive, stamp):
        times_s = np.arange(len(signal)) / RATE_HZ
        self._clock = clock
        self._signal = signal
        self._stamps = stamp(START + times_s)
        self._arrivals = START + np.maximum.accumulate(arrive(times_s))
        self._pulled = 0

    def available(self):
        return int(np.searchsorted(self._arrivals, self._clock(), "right")) - self._pulled

    def pull(self, timeout_s, wanted):
        last_wanted = self._pulled + wanted - 1
        complete_at = self._arrivals[last_wanted] if last_wanted < len(self._arrivals) else np.inf
        now = self._clock()
        self._clock.now_s = float(np.clip(complete_at, now, now + timeout_s))
        rows = slice(self._pulled, self._pulled + self.available())
        self._pulled = rows.stop
        return self._signal[rows], self._stamps[rows]

    def refresh_correction(self):
        pass


class ScriptedService:
    """Steps a real `Pump` into a real `Outbox`, as the worker and the publisher would.

    `sent` has each decision that the outbox let out, and `statuses` each report. Both are pairs of the time, in
    seconds from the first sample, and the message. ``settings`` are those of `live_decoder`.
    """

    def __init__(self, model, signal, arrive=lambda times_s: times_s, stamp=lambda times: times, **settings):
        self.clock = FakeClock(START)
        live, self.counters = live_decoder(model, **settings)
        self.markers = SimpleNamespace(received=deque(), choice=None, problem=None, finds_none=False)
        self.outbox = Outbox(settings.get("budget", 2.0), self.counters, None, self.clock)
        inlet = ScriptedInlet(self.clock, signal, arrive, stamp)
        self.pump = Pump(inlet, self.markers, live, lambda out: self.outbox.put(self.pass_on(out)), self.clock)
        #: What the decoder's messages go through on their way to the outbox.
        self.pass_on = lambda messages: messages
        self.sent = []
        self.statuses = []

    @property
    def time_s(self):
        return self.clock() - START

    def run_until(self, time_s):
        """Decode until this time, and return the status then."""
        while self.time_s < time_s:
            self.pump.step(wait=True)
            for queue in (self.outbox.predictions, self.outbox.questions, self.outbox.commands, self.outbox.trials):
                while message := self.outbox.take(queue):
                    self.sent.append((self.time_s, message))
            if self.pump.has_chores:
                self.pump.do_chores()
                self.statuses.append((self.time_s, self.pump.report()))
        return self.pump.report()

    def of(self, kind, after_s=-np.inf):
        """Return the messages of one kind that were sent after a time."""
        return [message for time_s, message in self.sent if message.kind == kind and time_s > after_s]
