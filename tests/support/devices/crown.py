"""A Neurosity Crown's raw OSC, sent to 127.0.0.1 in real time for BrainFlow's real ``crown`` driver.

    python -m tests.support.devices.crown S007R12.edf --loss 0.02
    rolandic headset --board crown

It starts to play when a program listens on the port, and reports that as the event ``started``.

Each message holds eight values, the device's own time as text in milliseconds, a counter and a marker. The layout is
from BrainFlow's driver and from reports of its users; it has not been compared with a device. The counter's range is a
guess, which ``--counter-cycle`` changes; in the maker's own simulator it is 256.
"""

import argparse
import socket
import struct
import time
from contextlib import suppress

from tests.support.devices import electrodes, radio
from tests.support.devices.events import report

RATE_HZ = 256
CHANNELS = ("CP3", "C3", "F5", "PO3", "PO4", "F6", "C4", "CP4")
_ADDRESS = "/neurosity/notion/abc123"


def osc_text(text):
    """Encode an OSC string, which ends in zeros up to a multiple of four bytes."""
    data = text.encode() + b"\0"
    return data + b"\0" * (-len(data) % 4)


def raw_message(values, stamp_text, count):
    """Encode one sample."""
    head = osc_text(f"{_ADDRESS}/raw") + osc_text(",[ffffffff]sis")
    return head + struct.pack(">8f", *values) + osc_text(stamp_text) + struct.pack(">i", count) + osc_text("")


def wait_for_listener(sender):
    """Return once a message is accepted. On loopback, a closed port refuses it at once."""
    while True:
        sender.send(osc_text(f"{_ADDRESS}/info") + osc_text(","))
        time.sleep(0.02)
        if not sender.getsockopt(socket.SOL_SOCKET, socket.SO_ERROR):
            return


def play(source, sender, options):
    """Send the samples in batches, each as soon as its last sample has been measured."""
    started_at = time.monotonic()
    device_start_s = time.time() + options.skew_s
    report("started", at=started_at)
    losses = radio.packet_losses(options.loss, options.run, options.seed)
    for number, is_lost in enumerate(losses):
        if number % options.batch == 0:
            due_at = started_at + (number + options.batch - 1) / options.true_hz
            time.sleep(max(0, due_at - time.monotonic()))
        if is_lost:
            continue
        stamp_ms = (device_start_s + number / RATE_HZ) * 1000
        message = raw_message(source.sample(number), f"{stamp_ms:.{options.decimals}f}", number % options.counter_cycle)
        with suppress(ConnectionRefusedError):  # The device sends on when the driver has gone.
            sender.send(message)


def main():
    """Run the emulator that the command line describes."""
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    electrodes.add_options(parser, CHANNELS)
    radio.add_options(parser)
    parser.add_argument("--port", type=int, default=9000)
    parser.add_argument("--batch", type=int, default=16, help="how many samples are sent together")
    parser.add_argument("--skew-s", type=float, default=0, help="how far the device's clock is ahead")
    parser.add_argument("--true-hz", type=float, default=RATE_HZ, help="the oscillator, which the stamps follow too")
    parser.add_argument("--counter-cycle", type=int, default=32, help="how many values the counter has")
    parser.add_argument("--decimals", type=int, default=3, help="of the stamps, which are in milliseconds")
    options = parser.parse_args()

    source = electrodes.from_options(options, len(CHANNELS), RATE_HZ)
    with socket.socket(type=socket.SOCK_DGRAM) as sender, suppress(KeyboardInterrupt):
        sender.connect(("127.0.0.1", options.port))
        report("ready")
        wait_for_listener(sender)
        play(source, sender, options)


if __name__ == "__main__":
    main()
