"""What the pump decodes and reports as time passes: silence, chores, lag and a failing signal, on a fake clock."""

from itertools import groupby

import numpy as np
import pytest

from rolandic.errors import ChannelError
from rolandic.recordings.simulated import simulate
from rolandic.transport.lsl.marker_feed import Marker
from tests.service.scripted import START, ScriptedService


def test_a_stream_is_silent_after_a_second_and_a_half_until_it_sends_again(model, run):
    # Five seconds of signal arrive together at 5 s, and one more hop at 9 s.
    service = ScriptedService(model, run.signal[:816], arrive=lambda times_s: np.where(times_s < 5, 5, 9))
    assert service.run_until(1.5).state == "decoding"
    assert service.run_until(1.75).state == "degraded", "a stream that has never sent is silent too"
    assert service.run_until(6.5).state == "decoding"
    assert service.pump.silent_s == 1.5
    status = service.run_until(6.75)
    assert (status.state, status.reason) == (
        "degraded",
        "The stream test is silent. Check that the headset is on and in range.",
    )
    service.run_until(9)
    assert not service.pump.is_silent


def test_a_step_is_due_when_a_hop_is_complete_or_the_timeout_is_over(model, run):
    service = ScriptedService(model, run.signal[:16])
    service.clock.now_s = START + 14 / 160
    assert not service.pump.is_due
    service.clock.now_s = START + 15 / 160
    assert service.pump.is_due
    service.pump.step(wait=False)
    service.clock.advance(0.25)
    assert not service.pump.is_due
    service.clock.advance(0.001)
    assert service.pump.is_due


def test_chores_come_four_times_a_second_and_are_overdue_a_second_later(model, run):
    service = ScriptedService(model, run.signal[:0])
    service.run_until(1)
    assert [time_s for time_s, _ in service.statuses] == [0.25, 0.5, 0.75, 1]
    service.clock.advance(1.25)
    service.pump.step(wait=False)
    assert service.pump.has_chores and not service.pump.are_chores_overdue
    service.clock.advance(0.001)
    service.pump.step(wait=False)
    assert service.pump.are_chores_overdue


def test_a_marker_that_comes_before_the_first_samples_waits_for_them(model, run):
    cue = run.trials()[0]
    service = ScriptedService(model, run.signal, arrive=lambda times_s: np.maximum(times_s, 1))
    service.markers.received.append(Marker(START + cue.onset_s, START, cue.marker))
    service.run_until(0.75)
    assert len(service.markers.received) == 1
    service.run_until(cue.onset_s + 5)
    (trial,) = service.of("trial")
    assert (trial.onset, trial.label) == (START + cue.onset_s, cue.marker)


def lagging(model, run, clock):
    """Return a service with a budget of 1 s, whose samples arrive 1.3 s late from 5 s on."""
    return ScriptedService(model, run.signal, lambda times_s: times_s + 1.3 * (times_s >= 5), budget=1.0, clock=clock)


def test_a_lag_beyond_the_budget_is_never_forgiven(model, run):
    service = lagging(model, run, "auto")
    assert service.run_until(5).state == "decoding"
    assert "--clock arrival" in service.run_until(50).reason
    assert {status.state for time_s, status in service.statuses if time_s > 6.4} == {"degraded"}
    assert service.of("prediction")
    assert not service.of("prediction", after_s=5) + service.of("command", after_s=5)


def test_a_lag_is_forgiven_if_the_stamps_are_distrusted(model, run):
    service = lagging(model, run, "arrival")
    assert service.run_until(30).state == "decoding"
    late_timestamps = [each.timestamp for each in service.of("prediction", after_s=10)]
    assert len(late_timestamps) == 201
    np.testing.assert_allclose(np.diff(late_timestamps), 0.1)


def test_after_a_suspension_only_what_is_within_the_budget_goes_out(model, run):
    service = ScriptedService(model, run.signal, budget=1.0)
    service.run_until(4.99)
    service.clock.now_s = START + 8
    service.run_until(8.01)
    resumed = [message.timestamp - START for message in service.of("prediction", after_s=5)]
    np.testing.assert_allclose(resumed, np.arange(71, 82) / 10 - 1 / 160)


def test_stamps_in_milliseconds_make_the_status_degraded(model, run):
    service = ScriptedService(model, run.signal, stamp=lambda times: 1000 * times)
    status = service.run_until(5)
    assert status.state == "degraded"
    assert "give no predictions" in status.reason and "not in milliseconds" in status.reason
    assert not service.of("prediction")


def test_failed_electrodes_are_named_and_taken_back(model):
    run = simulate(3, trials=14)
    run.signal[10 * 160 : 80 * 160, run.channels.index("C4")] = 187_500
    run.signal[50 * 160 : 80 * 160, :6] = 0
    service = ScriptedService(model, run.signal)
    for time_s in (12, 49):
        status = service.run_until(time_s)
        assert (status.state, status.failed_channels) == ("decoding", ["C4"])
        assert status.warnings == ["Not working, and so predicted from the other electrodes: C4."]
    assert all(each.label for each in service.of("prediction", after_s=12))

    status = service.run_until(79)
    assert (status.state, status.failed_channels) == ("degraded", [*run.channels[:6], "C4"])
    assert "flat on FC5, FC3, FC1, FCz, FC2, FC4, C4: more than a quarter" in status.reason
    assert not any(each.label for each in service.of("prediction", after_s=50.5))

    status = service.run_until(100)
    assert (status.state, status.failed_channels, status.warnings) == ("decoding", [], [])
    assert all(each.label for each in service.of("prediction", after_s=82))


def test_one_flat_electrode_is_named_and_costs_one_window_of_labels(model, run):
    signal = run.signal.copy()
    signal[10 * 160 :, run.channels.index("C4")] = 0
    service = ScriptedService(model, signal)
    assert service.run_until(20).failed_channels == ["C4"]
    spells = [(quality, len(list(group))) for quality, group in groupby(p.quality for p in service.of("prediction"))]
    assert [quality for quality, _ in spells] == ["ok", "flat", "ok"]
    assert spells[1] == ("flat", model.manifest.timing.window_hops)


def test_a_stream_may_lack_a_quarter_of_the_electrodes_and_no_more(model, run):
    status = ScriptedService(model, run.signal[:, 5:], channels=run.channels[5:]).run_until(5)
    assert (status.state, status.failed_channels) == ("decoding", list(run.channels[:5]))
    with pytest.raises(ChannelError, match=r"no usable channel FC5, FC3, FC1, FCz, FC2, FC4\."):
        ScriptedService(model, run.signal[:, 6:], channels=run.channels[6:])


def test_status_tells_of_settling_and_of_a_headset_taken_off(model, run):
    signal = run.signal.copy()
    signal[15 * 160 :] *= 4
    signal[30 * 160 :] = np.random.default_rng(0).normal(0, 25, signal[30 * 160 :].shape)
    service = ScriptedService(model, signal)

    status = service.run_until(16)
    assert (status.state, status.settling) == ("decoding", True)
    assert "settling" in status.warnings[0]

    status = service.run_until(29)
    assert (status.state, status.settling) == ("decoding", False)
    assert "multiplied by 0.25" in status.warnings[0]

    status = service.run_until(40)
    assert status.state == "degraded" and "does not look like EEG" in status.reason
    assert not any(each.label for each in service.of("prediction", after_s=32))
