"""`Forwarder` with its key and OSC outputs, on a clock that the test sets. No broker or display is involved."""

from dataclasses import dataclass
from typing import Any

import pytest

from rolandic.forward.chords import Chord
from rolandic.forward.forwarder import Forwarder
from rolandic.forward.keys import KeyOutput
from rolandic.forward.osc import OscOutput
from rolandic.transport.mqtt.client import Broker
from rolandic.transport.mqtt.messages import UNASSIGNED, AnswerMessage, CommandMessage, PredictionMessage, StatusMessage
from tests.forward.forwarding import PREDICTION
from tests.support.clock import FakeClock
from tests.support.desktop import OscReceiver
from tests.support.processes import wait_for

MAX_AGE_S = 1.0
KEYS = {"left": Chord("a", ("a",)), "right": Chord("d", ("d",))}


class FakeKeyboard:
    """Records a press as ``+a`` and a release as ``-a``."""

    def __init__(self):
        self.events = []
        self._down = None

    def press(self, chord):
        self._down = chord
        self.events.append(f"+{chord.text}")
        return True

    def release(self):
        if self._down:
            self.events.append(f"-{self._down.text}")
        self._down = None


@dataclass
class FakeTimer:
    """A call that `Bench.wait` makes once it is due."""

    due_at: float
    callback: Any
    is_pending: bool = True

    def cancel(self):
        self.is_pending = False


class RecordingKeyOutput(KeyOutput):
    """Also records each state that it is told."""

    def __init__(self, *arguments):
        super().__init__(*arguments)
        self.states = []

    def state(self, decoder_id, state):
        self.states.append(state)


class Bench:
    """A started forwarder, for which the test plays the broker and the event loop."""

    def __init__(self, holds=True, decoder_id=None, more_outputs=(), broker_host="127.0.0.1"):
        self.clock = FakeClock()
        self._timers = []
        keyboard = FakeKeyboard()
        output = RecordingKeyOutput(keyboard, KEYS, holds, self._call_later, {"yes": Chord("y", ("y",))})
        self.output = output
        self.keys = keyboard.events
        self.states = output.states
        self.forwarder = Forwarder(Broker(broker_host), [output, *more_outputs], decoder_id, MAX_AGE_S, self.clock)
        self.forwarder.start()

    def _call_later(self, delay_s, callback):
        timer = FakeTimer(self.clock() + delay_s, callback)
        self._timers.append(timer)
        return timer

    def wait(self, seconds):
        """Let time pass, and then do what the event loop would have due."""
        self.clock.advance(seconds)
        for timer in self._timers:
            if timer.is_pending and timer.due_at <= self.clock():
                timer.is_pending = False
                timer.callback()
        self.forwarder.check_timeouts()

    def command(self, label, decoder="me", age_s=0.0):
        """Deliver a new command, and return it."""
        self.clock.advance(0.001)
        message = CommandMessage(seq=1, timestamp=self.clock() - age_s, latency_ms=0, label=label, confidence=0.75)
        self.forwarder.take(decoder, message)
        return message

    def answer(self, option, age_s=0.0):
        """Deliver the end of a new question, and return it."""
        self.clock.advance(0.001)
        details = {"id": "q", "confidence": 0.75, "reason": "sure" if option else "nobody", "explanation": ""}
        message = AnswerMessage(seq=1, timestamp=self.clock() - age_s, latency_ms=0, option=option, **details)
        self.forwarder.take("me", message)
        return message

    def prediction(self, decoder="me", age_s=0.0, **fields):
        """Deliver a new prediction."""
        self.clock.advance(0.001)
        message = PredictionMessage(seq=1, timestamp=self.clock() - age_s, latency_ms=0, **PREDICTION | fields)
        self.forwarder.take(decoder, message)

    def status(self, state="decoding", decoder="me", **fields):
        """Deliver a status."""
        self.forwarder.take(decoder, StatusMessage(seq=1, state=state, reason="", **fields))


def test_a_tap_lasts_80_ms_whatever_the_predictions_say():
    bench = Bench(holds=False)
    bench.command("left")
    bench.prediction(active=None)
    bench.wait(0.078)
    assert bench.keys == ["+a"]
    bench.wait(0.002)
    bench.prediction(active="left")
    assert bench.keys == ["+a", "-a"]


def test_a_second_tap_is_not_cut_short_by_the_end_of_the_first():
    bench = Bench(holds=False)
    bench.command("left")
    bench.wait(0.05)
    bench.command("right")
    bench.wait(0.05)
    assert bench.keys == ["+a", "-a", "+d"]
    bench.wait(0.05)
    assert bench.keys == ["+a", "-a", "+d", "-d"]


def test_a_stale_command_is_ignored_with_a_warning(caplog):
    bench = Bench()
    bench.command("left", age_s=MAX_AGE_S + 0.01)
    bench.command("right", age_s=MAX_AGE_S - 0.01)
    assert bench.keys == ["+d"]
    assert caplog.text.count("older than --max-age") == 1


def test_a_repeated_command_is_obeyed_once_but_a_new_one_with_its_number_is_obeyed():
    bench = Bench()
    first = bench.command("left")
    bench.forwarder.take("me", first)
    assert bench.keys == ["+a"]
    second = bench.command("left")
    assert second.seq == first.seq
    assert bench.keys == ["+a", "-a", "+a"]


def test_no_prediction_and_no_unknown_command_presses_a_key():
    bench = Bench()
    bench.prediction(active="left")
    bench.command("a")
    assert bench.keys == []


def test_the_first_decoder_with_a_decision_is_followed_for_good(caplog):
    bench = Bench()
    bench.status(decoder="neighbour")
    bench.prediction(decoder=UNASSIGNED)
    bench.command("left")
    bench.wait(3600)
    bench.command("right", decoder="neighbour")
    bench.command("right", decoder="neighbour")
    assert bench.keys == ["+a", "-a"]
    assert caplog.text.count("neighbour are ignored") == 1


def test_a_named_decoder_is_followed_although_another_comes_first():
    bench = Bench(decoder_id="me")
    bench.command("right", decoder="neighbour")
    bench.command("left")
    bench.status("offline", decoder="neighbour")
    assert bench.keys == ["+a"]


def test_a_key_stays_down_for_as_long_as_its_command_is_active():
    bench = Bench()
    bench.command("left")
    for _ in range(600):
        bench.wait(0.1)
        bench.prediction(active="left")
        bench.status()
    assert bench.keys == ["+a"]


ENDINGS = {
    "the command ends": lambda bench: bench.prediction(active=None),
    "a command without a key": lambda bench: bench.command("feet"),
    "a degraded decoder": lambda bench: bench.status("degraded"),
    "the decoder's last will": lambda bench: bench.status("offline"),
    "a lost broker": lambda bench: bench.forwarder.note_link("The broker does not answer."),
    "silence": lambda bench: bench.wait(MAX_AGE_S + 0.01),
    "a pause": lambda bench: bench.forwarder.toggle_pause(),
    "the end of the run": lambda bench: bench.forwarder.stop(),
}


@pytest.mark.parametrize("ending", ENDINGS)
def test_a_held_key_is_released_at_once_and_stays_up(ending):
    bench = Bench()
    bench.command("left")
    bench.prediction(active="left")
    ENDINGS[ending](bench)
    assert bench.keys == ["+a", "-a"]
    bench.prediction(active="left")
    assert bench.keys == ["+a", "-a"]


def test_stale_predictions_do_not_keep_a_key_down():
    bench = Bench()
    bench.command("left")
    bench.wait(MAX_AGE_S - 0.01)
    bench.prediction(active="left", age_s=5)
    assert bench.keys == ["+a"]
    bench.wait(0.02)
    assert bench.keys == ["+a", "-a"]


def test_a_prediction_from_before_the_command_does_not_end_it():
    bench = Bench()
    bench.command("left")
    bench.prediction(active=None, age_s=0.1)
    assert bench.keys == ["+a"]


def test_a_blink_only_interrupts_a_held_key():
    bench = Bench()
    bench.command("left")
    bench.prediction(label=None, active=None, quality="artifact")
    assert bench.keys == ["+a", "-a"]
    bench.prediction(active="left")
    assert bench.keys == ["+a", "-a", "+a"]


def test_a_command_that_came_during_a_pause_is_never_obeyed():
    bench = Bench()
    bench.forwarder.toggle_pause()
    missed = bench.command("left")
    bench.forwarder.toggle_pause()
    bench.forwarder.take("me", missed)
    bench.prediction(active="left")
    bench.command("right")
    assert bench.keys == ["+d"]


def test_a_pause_outlasts_a_run_and_nothing_is_obeyed_between_runs():
    bench = Bench()
    bench.forwarder.stop()
    bench.command("left")
    bench.forwarder.start()
    bench.forwarder.toggle_pause()
    bench.forwarder.stop()
    bench.forwarder.start()
    bench.command("left")
    bench.wait(0.05)
    assert bench.keys == []
    assert bench.states == ["offline", "paused", "offline", "paused"]


def test_the_state_is_repeated_each_second_and_goes_offline_after_three_without_a_status():
    bench = Bench(decoder_id="me")
    bench.status()
    bench.wait(0.99)
    assert bench.states == ["decoding"]
    bench.wait(0.02)
    bench.wait(1.98)
    assert bench.states == ["decoding"] * 3
    bench.wait(0.02)
    assert bench.states == ["decoding"] * 3 + ["offline"]


def test_a_remote_decoders_clock_is_learned_again_after_it_was_offline():
    bench = Bench(broker_host="broker.invalid")  # The forwarder is not run, so it connects to nothing.
    for clock_offset_s, label in [(500, "left"), (900, "right")]:
        bench.command(label, age_s=clock_offset_s)
        for _ in range(3):
            bench.prediction(age_s=clock_offset_s)
        bench.command(label, age_s=clock_offset_s)
        bench.status("offline")
    assert bench.keys == ["+a", "-a", "+d", "-d"]


def test_commands_without_a_key_are_named_once(caplog):
    bench = Bench(decoder_id="me")
    bench.status(commands=["left", "switch"])
    bench.status(commands=["left", "switch"])
    assert caplog.text.count("me sends switch, for which --keys has no key") == 1


@pytest.mark.needs("pythonosc")
def test_osc_carries_decisions_and_the_state_and_clears_the_evidence_once():
    with OscReceiver() as receiver:
        bench = Bench(decoder_id="me", more_outputs=[OscOutput(receiver.target)])
        bench.status()
        bench.prediction()
        bench.command("left")
        bench.wait(2)
        bench.wait(2)
        wait_for(lambda: ("offline",) in receiver.of("state"))
    assert receiver.received == [
        ("/rolandic/me/state", ("decoding",)),
        ("/rolandic/me/probabilities", (0.75, 0.25)),
        ("/rolandic/me/evidence", (0.5, 0.0)),
        ("/rolandic/me/command", ("left", 0.75)),
        ("/rolandic/me/evidence", (0.0, 0.0)),
        ("/rolandic/me/state", ("decoding",)),
        ("/rolandic/me/state", ("offline",)),
    ]


def test_only_a_fresh_answer_with_a_key_of_its_own_taps_it_and_only_once():
    bench = Bench(holds=True, decoder_id="me")
    bench.answer("yes", age_s=MAX_AGE_S + 0.01)
    bench.answer(None)
    bench.answer("left")
    bench.command("yes")
    assert bench.keys == []
    fresh = bench.answer("yes")
    bench.wait(0.1)
    bench.forwarder.take("me", fresh)
    bench.forwarder.toggle_pause()
    bench.answer("yes")
    assert bench.keys == ["+y", "-y"]


@pytest.mark.needs("pythonosc")
def test_no_answer_has_an_osc_address_of_its_own():
    with OscReceiver() as receiver:
        bench = Bench(decoder_id="me", more_outputs=[OscOutput(receiver.target)])
        bench.answer("no")
        bench.answer(None)
        wait_for(lambda: len(receiver.received) == 2)
    assert receiver.received == [
        ("/rolandic/me/answer", ("no", 0.75, "q")),
        ("/rolandic/me/no-answer", ("nobody", "q")),
    ]
