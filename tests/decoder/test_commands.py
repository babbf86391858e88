from dataclasses import replace

import msgspec
import numpy as np
import pytest

from rolandic import Command, Decoder, Prediction, RolandicError, train
from rolandic.decoder.commands import CommandTrigger, StateFilter
from rolandic.decoder.manifest import Recentring, StateModel
from rolandic.models.data.spans import intentions, rest_spans_s
from rolandic.models.recipes.table import choose_recipe
from rolandic.models.training.commands.counting import CommandCount
from rolandic.models.training.train import run_training
from rolandic.recordings.playback import play
from rolandic.recordings.recording import Cue
from rolandic.recordings.simulated import SimulatedBrain, simulate
from tests.support.decisions import labels_of, only, truths_of
from tests.support.writers import write_raw

WEAK = 0.45
STATES = StateModel(((1.0, 0.0, 0.0), (0.0, 1.0, 0.0)), (0.0, 0.0), knows_rest=True, usual_share=0.01)


def acting(plan, seconds=4, **brain):
    simulated = SimulatedBrain(**{"seed": 8} | brain)
    return np.concatenate([simulated.next(160 * seconds, each) for each in plan])


def idling(seconds, seed=8, **brain):
    return replace(simulate(0, trials=2), signal=acting(["rest"], seconds, seed=seed, **brain), cues=(), name="idle")


def with_drifts(model, **drifts):
    change = msgspec.structs.replace
    rule = model.manifest.commands
    return replace(model, manifest=change(model.manifest, commands=change(rule, states=change(rule.states, **drifts))))


@pytest.fixture(scope="module")
def weak_runs():
    return [simulate(seed, weakening=WEAK) for seed in (1, 2, 3)]


@pytest.fixture(scope="module")
def weak_model(weak_runs):
    return train(weak_runs)


def test_each_intention_gives_one_command_and_rest_gives_none(model):
    brain = SimulatedBrain(seed=8)
    plan = ["rest"] * 4 + ["left", "rest", "rest", "right", "rest", "rest", "left", "rest"]
    commands = only(Command, Decoder(model).push(np.concatenate([brain.next(160 * 6, each) for each in plan])))
    assert [(each.label, plan[int(each.time_s // 6)]) for each in commands] == [
        (name, name) for name in ("left", "right", "left")
    ]


def test_the_filter_is_the_forward_algorithm():
    """In matrix form, while the user is busy enough for no caution."""
    state = StateFilter(STATES, 0.1, 0.8, Recentring())
    logs = np.random.default_rng(0).normal(0.5, 1, (200, 2))
    stay = np.exp(-0.1 / 4)
    begin = 0.1 / 2 / 2
    transitions = np.array([[stay, 0, 1 - stay], [0, stay, 1 - stay], [begin, begin, 1 - 2 * begin]])
    forward = np.array([0, 0, 1.0])
    found = []
    expected = []
    for left, right in logs:
        forward = forward @ transitions * np.exp([left, right, 0]) ** (0.1 / 0.8)
        state.step([left, right, 0.0])
        found.append(state.beliefs)
        expected.append(forward[:2] / forward.sum())
    np.testing.assert_allclose(found[100:], expected[100:], rtol=1e-9)


def test_it_fires_once_and_rearms_only_after_rest(model):
    trigger = CommandTrigger(model.manifest, STATES)
    left = [5, -5]
    right = [-5, 5]
    rest = [-5, -5]

    def fired(scores):
        return [trigger.active for _ in range(40) if trigger.step(scores, None)]

    assert [fired(each) for each in (left, left, right, rest, right)] == [["left"], [], [], [], ["right"]]
    for _ in range(10):
        trigger.skip()
    assert fired(right) == []


def test_predictions_show_the_evidence_and_the_command_held(model):
    decisions = Decoder(model).push(acting(["rest", "rest", "left", "left", "rest", "rest"]))
    (command,) = only(Command, decisions)
    predictions = only(Prediction, decisions)
    held = [each.time_s for each in predictions if each.active]
    assert {each.active for each in predictions} == {None, "left"}
    assert held[0] == command.time_s and 16 < held[-1] < 18.5 and np.diff(held).max() < 0.11
    assert all(each.rest + sum(each.evidence.values()) == pytest.approx(1) for each in predictions)


def test_rest_stays_rest_for_minutes_and_commands_follow_at_once(weak_model):
    signal = acting(["rest"] * 75 + ["left", "rest", "right", "rest"] * 4, weakening=WEAK)

    def outcome(model):
        decisions = Decoder(model).push(signal)
        last_minute = [each.rest for each in only(Prediction, decisions) if 240 < each.time_s < 300 and each.label]
        times_s = np.array([each.time_s for each in only(Command, decisions)])
        return np.mean(last_minute), np.sum(times_s < 300), np.sum(times_s > 300)

    rest, false, afterwards = outcome(weak_model)
    unanchored = outcome(with_drifts(weak_model, idle_drift=0.0))
    assert rest > 0.8 and false <= 5 and afterwards >= 7
    assert unanchored[1] > false + 5


def test_a_long_run_of_one_class_does_not_favour_the_other(weak_model):
    signal = acting(["left", "rest"] * 40, weakening=WEAK)

    def evidence_for_right(model):
        return np.mean([each.evidence["right"] for each in only(Prediction, Decoder(model).push(signal))[-1000:]])

    assert evidence_for_right(weak_model) < 0.8 * evidence_for_right(with_drifts(weak_model, class_drift=0.0))
    labels = [each.label for each in only(Command, Decoder(weak_model).push(signal)) if each.time_s > 160]
    assert labels.count("left") >= 14 and labels.count("right") <= 4


def test_a_lower_rate_of_false_commands_gives_a_higher_threshold(weak_runs):
    rules = [train(weak_runs, "csp-logreg", false_commands_per_minute=rate).manifest.commands for rate in (0, 1, 20)]
    assert rules[0].false_per_minute == 0 < rules[2].false_per_minute <= 20
    assert rules[0].threshold > rules[1].threshold > rules[2].threshold


def test_the_rate_that_idling_sets_is_the_decoders_own(weak_runs):
    restless = idling(120, weakening=WEAK)
    restless.signal[:] = acting((["rest"] * 4 + ["left"]) * 6, weakening=WEAK)
    plain, strict = (train(weak_runs, false_commands_per_minute=0.6, idle=given) for given in (None, restless))
    before, after = (len(only(Command, play(each, restless))) for each in (plain, strict))
    assert before > after == round(2 * strict.manifest.commands.false_per_minute) == 1
    assert strict.manifest.commands.from_idle and not plain.manifest.commands.from_idle
    assert all(np.array_equal(strict.arrays[name], plain.arrays[name]) for name in plain.arrays)
    with pytest.raises(RolandicError, match="idle has under 20 s"):
        train(weak_runs, idle=idling(10))


@pytest.mark.parametrize("recipe", ["tangent", "csp-lda"])
def test_a_switch_makes_every_intention_one_command(runs, run, recipe):
    model = train(runs, recipe, switch=True)
    assert [each.label for each in only(Command, play(model, run))] == ["switch"] * 6
    assert labels_of(model, run) == truths_of(run)


@pytest.mark.parametrize("has_rest_cues", [True, False])
def test_a_switch_trains_from_one_class(has_rest_cues):
    brain = SimulatedBrain(seed=1)
    plan = ["rest", "rest", "feet"] * 10
    cues = tuple(Cue(4.0 * at, name, 4.0) for at, name in enumerate(plan) if has_rest_cues or name == "feet")
    signal = np.concatenate([brain.next(640, name) for name in plan])
    recording = replace(simulate(1, classes=["feet"]), signal=signal, cues=cues)
    model = train(recording, switch=True)
    commands = only(Command, Decoder(model).push(acting(["rest", "rest", "feet"] * 4 + ["rest"])))
    assert model.classes == ("feet", "rest")
    assert [(each.label, int((each.time_s - 0.3) // 4) % 3) for each in commands] == [("switch", 2)] * 4


def test_a_switch_needs_rest():
    brain = SimulatedBrain(seed=1)
    plan = ["left", "right"] * 6
    cues = tuple(Cue(4.0 * at, name, 4.0) for at, name in enumerate(plan))
    endless = replace(simulate(1), signal=np.concatenate([brain.next(640, name) for name in plan]), cues=cues)
    with pytest.raises(RolandicError, match="learned no rest"):
        train(endless, switch=True)


def test_commands_are_counted_by_their_time(run):
    cues = (Cue(8, "arrow", 2), Cue(10, "left", 4), Cue(20, "right", 4), Cue(30, "right"), Cue(40, "left", 4))
    recording = replace(run, cues=cues)
    count = CommandCount()
    commands = [(8.2, "left"), (9, "left"), (12, "right"), (15.1, "left"), (20.4, "left"), (22, "right")]
    count.add([*commands, (35.9, "switch"), (40.2, "left")], intentions(recording, 5.0), 30.0)
    assert (count.trials, count.wrong, count.false, count.false_per_minute) == (4, 1, 3, 6)
    assert count.hit_delays_s == pytest.approx([-1, 5.9])
    later = replace(run, cues=(Cue(0, "left", 4), *cues[:2]))
    assert rest_spans_s(later, 4.0) == [(6, 8)]


def test_train_reports_commands_and_advises_a_switch(cli, run_file, tmp_path):
    either = simulate(1, trials=24, classes=["left"])  # both cues get the same imagery
    names = iter(["left", "right"] * 12)
    cues = tuple(replace(cue, marker=next(names)) if cue.marker == "left" else cue for cue in either.cues)
    path = write_raw(replace(either, cues=cues), tmp_path / "a_raw.fif")
    output = tmp_path / "m.rolandic"
    printed = cli("train", path, "-o", output).out
    assert "--switch gives 2" in printed and "pauses between trials" in printed
    idle = write_raw(idling(60), tmp_path / "idle_raw.fif")
    printed = cli("train", run_file, "--idle", idle, "-o", output).out
    assert "6 hits of 6 (100%)" in printed and "a minute of idling" in printed and "advice" not in printed


def test_the_commands_that_train_counts_are_right(runs):
    count = run_training(runs, choose_recipe({})).control.count
    assert count.trials == 24 and count.hits >= 22 and 0.5 < count.seconds_to_command < 2.5


def test_predict_lists_the_commands_of_a_recording_without_cues(cli, model_file, run, tmp_path):
    path = write_raw(replace(run, cues=()), tmp_path / "free_raw.fif")
    assert [each["label"] for each in cli("predict", model_file, path, "--json").json["commands"]] == truths_of(run)
    assert "6 commands in 0.9 minutes without cues" in cli("predict", model_file, path).out


def test_evaluate_counts_commands_in_idling_that_set_no_threshold(cli, runs, tmp_path):
    files = [write_raw(each, tmp_path / f"{each.name}_raw.fif") for each in runs]
    quiet = write_raw(idling(60), tmp_path / "quiet_raw.fif")
    busy = write_raw(replace(simulate(7, trials=4), cues=()), tmp_path / "busy_raw.fif")

    def online(*more):
        return cli("evaluate", *files, *more, "--protocol=online", "--no-cache", "--json").json["results"][0]["online"]

    halves = online("--idle", quiet)
    tested = online(busy, "--switch")
    assert halves["idle_minutes"] == pytest.approx(1, abs=0.05) and halves["idle_commands"] <= 1
    assert tested["idle_commands"] == 2 * 4 and tested["hits"] >= 22
