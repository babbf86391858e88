"""Drives a session in this process, with no browser: one object plays the headset, its wearer and the page."""

import asyncio
import json
import time
from contextlib import suppress

import numpy as np

from rolandic.eeg.markers import CROSS, HUSH, PAUSE, REST
from rolandic.eeg.source_options import SourceOptions
from rolandic.recordings.simulated import SimulatedBrain
from rolandic.replay.simulated_headset import WEAKENING, WEARERS
from rolandic.session.run import Setup, run_session
from rolandic.session.stage import Stage
from rolandic.transport.lsl.liblsl import local_clock
from rolandic.transport.lsl.outlets import signal_outlet
from tests.support.live import unique

SPEED = 20
RATE_HZ = 160.0
CHUNK_S = 0.5
#: The signal is held back when it is this many seconds of signal ahead of the decoder's predictions.
MOST_AHEAD_S = 2.0
#: A decoder that has sent no prediction for this many real seconds has stopped, or needs more signal.
DECODER_QUIET_S = 0.3
# These are the page's own timings.
LEAD_IN_S = 3.0
CROSS_S = 1.0


class ScriptedPerson:
    """A wearer of the simulated headset, who also shows the cues and presses the buttons as the page would.

    The EEG goes over real LSL, many times faster than real time. The stage's clock is the timestamp of the next
    sample, so each cue falls on the very sample at which the wearer obeys it, however busy the machine is.
    The session runs only while a method here is sending signal.
    """

    def __init__(self, runner, folder, wearer):
        self._loop = runner.get_loop()
        self._folder = folder
        self._responses = WEARERS[wearer]
        self._brain = SimulatedBrain(RATE_HZ, weakening=WEAKENING)
        self._seed = 0
        self._started_at = local_clock()
        self._samples_sent = 0
        self._session = None
        self._decoded_until = -np.inf
        self._last_prediction_at = -np.inf
        self.name = unique("headset")
        self.switch_on()
        self.stage = Stage(self._take_event, clock=self._next_timestamp)

    @property
    def state(self):
        return self.stage.state

    @property
    def game(self):
        return self.state["game"]

    def switch_on(self):
        self._outlet = signal_outlet(self.name, self._brain.channels, (), RATE_HZ, simulated=True, speed=SPEED)

    def switch_off(self):
        self._outlet = None

    def sit_down(self, activity):
        """Start a session with this activity, and pass its electrode check."""
        setup = Setup(None, SourceOptions())
        self._session = self._loop.create_task(run_session(self.stage, setup, activity))
        self.pass_the_check()

    def pass_the_check(self):
        """Choose the headset's stream, see that all its electrodes are good, and start."""

        def own_streams():
            return [stream for stream in self.state.get("streams", []) if stream["name"] == self.name]

        self.press("choose", self.wait_until(own_streams)[0]["uid"])
        self.wait_for_step("check")
        self.wait_until(lambda: self.state["electrodes"] and self.state["electrodes"].states == ["ok"] * 21)
        self.press("start")

    def leave(self):
        """End the session, and close both streams so that no later test can find them."""
        if self._session:
            self._session.cancel()
            with suppress(asyncio.CancelledError):
                self._loop.run_until_complete(self._session)
        self.switch_off()
        self.stage.close()

    def press(self, action, value=""):
        self.stage.receive(json.dumps({"action": action, "value": value}), tab=self)

    def wait_until(self, condition, timeout_s=200):
        """Rest until the condition has a true value, and return that. The timeout only ends a hang."""
        deadline = time.monotonic() + timeout_s
        while not (value := condition()):
            assert time.monotonic() < deadline, f"waited in vain. {self.state}"
            self._send_signal(CHUNK_S, REST)
        return value

    def wait_for_step(self, step):
        self.wait_until(lambda: self.state["step"] == step)

    def follow_cues(self, count=None):
        """Do the calibration's next ``count`` trials, or all that are left, and pause."""
        self.wait_for_step("cues")
        remaining = self.state["schedule"][self.state["shown"] :]
        self._do_rounds(remaining[:count], self.state)

    def calibrate(self):
        """Do the remaining trials and any idling, and return the verdict."""
        self.follow_cues()
        self.press("finish")
        self.wait_until(lambda: self.state["step"] != "cues")
        self._reseed()
        self.wait_for_step("verdict")
        return self.state["verdict"]

    def play(self):
        """Play a whole game from the lobby, and return the result that was saved."""
        self.wait_for_step("live")
        self._wait_for_decoder()
        self.press("play")
        self.wait_until(lambda: self.game["phase"] == "playing")
        self._do_rounds(self.game["rounds"], self.game)
        self._wait_for_decoder()
        self.press("finish")
        self.wait_until(lambda: self.game["phase"] == "lobby")
        return json.loads(max(self._folder.glob("*-practice/*.json")).read_text())

    def _do_rounds(self, rounds, timing):
        """Show and obey these cues, then pause until the recording has caught up."""
        self._reseed()
        self._show(REST, LEAD_IN_S)
        for marker in rounds:
            if marker == HUSH:
                self._show(HUSH, timing["hush_s"])
                self._show(REST, CROSS_S)
            else:
                self._show(CROSS, CROSS_S)
                self._show(marker, timing["imagery_s"])
                self._show(REST, timing["rest_s"])
        pauses = self._recorded_pauses()
        self.press("show", PAUSE)
        self.wait_until(lambda: self._recorded_pauses() > pauses)

    def _reseed(self):
        """Start the EEG from the next seed, so that what follows does not depend on how long the last wait took."""
        self._seed += 1
        self._brain = SimulatedBrain(RATE_HZ, seed=self._seed, weakening=WEAKENING)

    def _recorded_pauses(self):
        return sum(path.read_text().count(f",{PAUSE},") for path in self._folder.rglob("*.vmrk"))

    def _wait_for_decoder(self):
        """Rest until every sample that has been sent so far is decoded."""
        sent_until = self._next_timestamp()
        self.wait_until(lambda: self._decoded_until > sent_until)

    def _take_event(self, event, only=None):
        if event["kind"] == "prediction":
            self._decoded_until = event["message"].timestamp
            self._last_prediction_at = local_clock()

    def _show(self, marker, seconds):
        self.press("show", marker)
        self._send_signal(seconds, self._responses.get(marker, REST))

    def _next_timestamp(self):
        return self._started_at + self._samples_sent / RATE_HZ / SPEED

    def _send_signal(self, seconds, intention):
        """Send this much EEG, each chunk when it is due, and let the session run in between."""
        count = round(CHUNK_S * RATE_HZ)
        for _ in range(round(seconds / CHUNK_S)):
            timestamps = self._next_timestamp() + np.arange(count) / RATE_HZ / SPEED
            # The session gets a moment even when the signal is overdue.
            self._run_session_for(max(0.002, timestamps[-1] - local_clock()))
            # A backlog of predictions would make the broker seem dead, and commands would be lost on reconnecting.
            while self._is_decoder_behind():
                self._run_session_for(0.005)
            if self._outlet is not None:
                self._outlet.push_chunk(self._brain.next(count, intention), timestamps.tolist())
            self._samples_sent += count

    def _is_decoder_behind(self):
        ahead_s = (self._next_timestamp() - self._decoded_until) * SPEED
        return ahead_s > MOST_AHEAD_S and local_clock() - self._last_prediction_at < DECODER_QUIET_S

    def _run_session_for(self, real_seconds):
        """Run the event loop for a while, and raise the session's error if it has failed."""
        self._loop.run_until_complete(asyncio.sleep(real_seconds))
        if self._session.done():
            self._session.result()
