"""An OpenBCI Cyton and its dongle on a pseudo-terminal, in real time, for BrainFlow's real drivers. POSIX only.

    python -m tests.support.devices.cyton S007R12.edf --link ./port --loss 0.01
    rolandic headset --board cyton --serial-port ./port --channel-names C3,C4,Cz,FC3,FC4,CP3,CP4,CPz

It starts to play at the first command to stream, and reports that as the event ``started``. The signal then runs on
that clock, whatever is lost, and so do the times of the faults. A real dongle carries no more than 250 packets a
second; this one carries whatever rate the board is set to. SIGUSR1 unplugs it, and SIGUSR2 plugs it in again.
"""

import argparse
import os
import select
import signal
import sys
import time
import tty
from pathlib import Path

from tests.support.devices import electrodes, radio
from tests.support.devices.cyton_board import COMMAND, RATE_HZ, CytonBoard
from tests.support.devices.events import report

CHANNELS = ("C3", "C4", "Cz", "FC3", "FC4", "CP3", "CP4", "CPz", "C1", "C2", "C5", "C6", "FC1", "FC2", "CP1", "CP2")
_NO_BOARD = "Failure: Communications timeout - Device failed to poll Host$$$"
_FAULTS = {
    "--out-of-range": "the radio carries nothing in these seconds, and the board counts on",
    "--off": "the board is switched off, and then idles until it is told to stream",
    "--unplug": "the port vanishes, and comes back under the same link",
}


class Port:
    """A pseudo-terminal under a fixed name."""

    def __init__(self, link):
        self._link = link
        self._master = None
        self._slave = None

    def plug(self):
        """Create the port, unless it exists."""
        if self._master is None:
            self._master, self._slave = os.openpty()
            tty.setraw(self._slave)
            os.set_blocking(self._master, False)
            self._link.symlink_to(os.ttyname(self._slave))
            report("ready")

    def unplug(self):
        """Remove the port, if it exists."""
        if self._master is not None:
            self._link.unlink()
            os.close(self._master)
            os.close(self._slave)
            self._master = None
            report("unplugged")

    def read(self, wait_s):
        """Return what the driver has written, waiting that long for it."""
        watched = [] if self._master is None else [self._master]
        readable, _, _ = select.select(watched, [], [], wait_s)
        return os.read(self._master, 256).decode("latin-1") if readable else ""

    def write(self, data):
        """Hand data to the driver. What nobody reads overflows, as in a dongle."""
        while data and self._master is not None and select.select([], [self._master], [], 0.2)[1]:
            written = os.write(self._master, data)
            data = data[written:]
        if data and self._master is not None:
            report("overflow")


class Dongle:
    """Passes commands to the board, and hands over its packets whenever the latency timer runs out."""

    def __init__(self, board, port, options):
        self._board = board
        self._port = port
        self._options = options
        self._losses = radio.packet_losses(options.loss, options.run, options.seed)
        self._started_at = None
        self._next_sample = 0
        self._typed = ""
        self._waiting = b""
        self.is_pulled_out = False

    def run(self):
        """Work until the process is ended."""
        flush_at = time.monotonic()
        while True:
            is_cut_off = self._apply_faults()
            self._typed += self._port.read(max(0.0, flush_at - time.monotonic()))
            self._pass_on_commands(is_cut_off)
            self._collect_packets(is_cut_off)
            now = time.monotonic()
            if now >= flush_at:
                self._port.write(self._waiting)
                self._waiting = b""
                flush_at = max(now, flush_at + self._options.flush_ms / 1000)

    def _is_during(self, spans):
        """Tell whether the time since the start lies in one of the spans."""
        if self._started_at is None:
            return False
        return any(start_s <= time.monotonic() - self._started_at < end_s for start_s, end_s in spans)

    def _apply_faults(self):
        """Bring about the faults that are due, and return whether the board is out of reach."""
        options = self._options
        if self.is_pulled_out or self._is_during(options.unplug):
            self._port.unplug()
        else:
            self._port.plug()
        if self._is_during(options.off):
            self._board.reset()
        return self.is_pulled_out or self._is_during(options.off + options.out_of_range + options.unplug)

    def _pass_on_commands(self, is_cut_off):
        """Give the board each whole command that the driver has written, and queue its answer."""
        while match := COMMAND.match(self._typed):
            self._typed = self._typed[match.end() :]
            answer = _NO_BOARD if is_cut_off else self._board.obey(match[0])
            self._waiting += answer.encode()
            report("command", text=match[0], heard=not is_cut_off)
            if self._started_at is None and self._board.is_streaming:
                self._started_at = time.monotonic()
                report("started", at=self._started_at)

    def _collect_packets(self, is_cut_off):
        """Queue the packets of the samples that are due, except those that the radio loses."""
        if self._started_at is None:
            return
        true_hz = self._board.electrodes.rate_hz * self._options.true_hz / RATE_HZ
        while self._next_sample < (time.monotonic() - self._started_at) * true_hz:
            is_lost = next(self._losses)
            if self._board.is_streaming:
                packet = self._board.packet(self._next_sample)
                if not is_lost and not is_cut_off:
                    self._waiting += packet
            self._next_sample += 1


def _span(text):
    """Read ``FROM:TO``, in seconds."""
    start_s, end_s = text.split(":")
    return float(start_s), float(end_s)


def main():
    """Run the emulator that the command line describes."""
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    electrodes.add_options(parser, CHANNELS)
    radio.add_options(parser)
    parser.add_argument("--link", type=Path, required=True, help="the port's name, which must not exist")
    parser.add_argument("--daisy", action="store_true", help="16 channels at 125 Hz, in alternating packets")
    parser.add_argument("--true-hz", type=float, default=RATE_HZ, help="the rate that the oscillator gives for 250 Hz")
    parser.add_argument("--flush-ms", type=float, default=16, help="the latency timer: 1 if tuned, 500 for bursts")
    for fault, meaning in _FAULTS.items():
        parser.add_argument(fault, type=_span, action="append", default=[], metavar="FROM:TO", help=meaning)
    options = parser.parse_args()

    source = electrodes.from_options(options, 16 if options.daisy else 8, RATE_HZ)
    port = Port(options.link)
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: sys.exit())
    dongle = Dongle(CytonBoard(source, options.daisy), port, options)
    for number in (signal.SIGUSR1, signal.SIGUSR2):
        signal.signal(number, lambda received, _: setattr(dongle, "is_pulled_out", received == signal.SIGUSR1))
    try:
        dongle.run()
    finally:
        port.unplug()


if __name__ == "__main__":
    main()
