"""Publishes what `forward` does, so that a page can show its real state and the keys that it has pressed."""

import os
from collections.abc import Sequence
from itertools import count
from math import inf

import msgspec

from rolandic.forward.keys import KeyOutput
from rolandic.transport.mqtt.messages import ForwardMessage
from rolandic.transport.mqtt.sender import Sender

_REPEAT_S = 1.0


class Reporter(Sender):
    """Sends a `ForwardMessage` whenever it would differ from the last one, and otherwise every second."""

    def __init__(self, keys: KeyOutput | None, osc_targets: Sequence[str], pause_key: str) -> None:
        super().__init__()
        self._keys = keys
        self._numbers = count(1)
        self._reported_at = -inf
        self._report = ForwardMessage(seq=0, sender=os.urandom(4).hex(), paused=False, osc=list(osc_targets))
        if keys:
            self._report.keys = {name: chord.text for name, chord in keys.keys.items()}
            self._report.answers = {name: chord.text for name, chord in keys.answer_keys.items()}
            self._report.pause_key = pause_key

    def report(self, decoder_id: str, is_paused: bool, now: float) -> None:
        """Publish the present state, if that is due."""
        report = msgspec.structs.replace(self._report, paused=is_paused)
        if self._keys:
            report.pressed = self._keys.last_press
            report.down = self._keys.is_down
        if report != self._report or now >= self._reported_at + _REPEAT_S:
            report.seq = next(self._numbers)
            self._report = report
            self._reported_at = now
            self.send(decoder_id, report)
