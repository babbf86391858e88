"""Commands: the state filter and its trigger, the drift correction, the threshold, switches, and their counting."""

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
from rolandic.models.training.commands.mode_selection import switch_serves_better
from rolandic.models.training.train import run_training
from rolandic.recordings.playback import play
from rolandic.recordings.recording import Cue
from rolandic.recordings.simulated import SimulatedBrain, simulate
from tests.support.decisions import labels_of, only, truths_of
from tests.support.writers import write_raw

pytestmark = pytest.mark.xdist_group("decoder-commands")

# A person whose rhythms weaken by only this share is decoded with errors, so thresholds and drift matter.
WEAK = 0.45
# Each class's score is its log-likelihood ratio. The usual share is so small that any imagery is full activity.
STATES = StateModel(((1.0, 0.0, 0.0), (0.0, 1.0, 0.0)), (0.0, 0.0), knows_rest=True, usual_share=0.01)


def acting(plan, seconds=4, seed=8, **brain):
    """Return the simulated EEG of a person who holds each intention in the plan for so many seconds."""
    simulated = SimulatedBrain(seed=seed, **brain)
    return np.concatenate([simulated.next(160 * seconds, each) for each in plan])


def idling(seconds, **brain):
    """Return a recording of rest, with no cues."""
    return replace(simulate(0, trials=2), signal=acting(["rest"], seconds, **brain), cues=(), name="idle")


def with_drifts(model, **drifts):
    """Return the model with other values for the drifts of its state model."""
    states = msgspec.structs.replace(model.manifest.commands.states, **drifts)
    rule = msgspec.structs.replace(model.manifest.commands, states=states)
    return replace(model, manifest=msgspec.structs.replace(model.manifest, commands=rule))


@pytest.fixture(scope="module")
def weak_runs():
    return [simulate(seed, weakening=WEAK) for seed in (1, 2, 3)]


@pytest.fixture(scope="module")
def weak_model(weak_runs):
    return train(weak_runs)


def test_each_intention_gives_one_command_and_rest_gives_none(model):
    plan = ["rest"] * 4 + ["left", "rest", "rest", "right", "rest", "rest", "left", "rest"]
    commands = only(Command, Decoder(model).push(acting(plan, seconds=6)))
    assert [each.label for each in commands] == ["left", "right", "left"]
    assert [plan[int(each.time_s // 6)] for each in commands] == ["left", "right", "left"]


def test_the_filter_is_the_forward_algorithm():
    """The filter equals the matrix form, once the user has been busy for long enough to count as fully active."""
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


def beliefs_after(history, **drifts):
    """Return a filter's beliefs after the scores in ``history``, and then 3 s of scores that favour no state."""
    states = msgspec.structs.replace(STATES, usual_share=0.4, **drifts)
    state = StateFilter(states, 0.1, 0.8, Recentring())
    for scores in history + [[0.0, 0.0, 0.0]] * 30:
        state.step(scores)
    return state.beliefs


def test_the_drift_correction_favours_rest_after_a_long_rest():
    resting = [[-5.0, -5.0, 0.0]] * 1200
    assert sum(beliefs_after(resting, idle_drift=2.0)) < 0.5 * sum(beliefs_after(resting))


def test_the_drift_correction_favours_a_repeated_action_but_ignores_balanced_use():
    left = [[5.0, -5.0, 0.0]] * 40
    right = [[-5.0, 5.0, 0.0]] * 40
    rest = [[-5.0, -5.0, 0.0]] * 40
    repeated = (left + rest) * 15
    corrected = beliefs_after(repeated, class_drift=4.0)
    uncorrected = beliefs_after(repeated)
    assert corrected[0] > uncorrected[0]
    assert corrected[1] < uncorrected[1]

    balanced = (left + rest + right + rest) * 8
    assert beliefs_after(balanced, class_drift=4.0) == pytest.approx(beliefs_after(balanced))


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


@pytest.mark.parametrize(("hops_at_rest", "commands"), [(1, 1), (3, 1), (8, 2)])
def test_a_short_dip_ends_the_held_command_but_does_not_repeat_it(model, hops_at_rest, commands):
    # With no smoothing, each window decides the evidence by itself.
    rule = msgspec.structs.replace(model.manifest.commands, smoothing_s=0.0)
    trigger = CommandTrigger(msgspec.structs.replace(model.manifest, commands=rule), STATES)
    sent = sum(trigger.step([9, -9], None) for _ in range(40))
    while trigger.active:
        trigger.step([-9, -9], None)
    for _ in range(hops_at_rest - 1):
        trigger.step([-9, -9], None)
    sent += sum(trigger.step([9, -9], None) for _ in range(40))
    assert sent == commands


def test_predictions_show_the_evidence_and_the_command_held(model):
    decisions = Decoder(model).push(acting(["rest", "rest", "left", "left", "rest", "rest"]))
    (command,) = only(Command, decisions)
    predictions = only(Prediction, decisions)
    held = [each.time_s for each in predictions if each.active]
    assert {each.active for each in predictions} == {None, "left"}
    assert held[0] == command.time_s
    assert 16 < held[-1] < 18.5
    assert np.diff(held).max() < 0.11
    assert all(each.rest + sum(each.evidence.values()) == pytest.approx(1) for each in predictions)


@pytest.mark.slow
def test_rest_stays_rest_for_minutes_and_commands_follow_at_once(weak_model):
    signal = acting(["rest"] * 75 + ["left", "rest", "right", "rest"] * 4, weakening=WEAK)

    def outcome(model):
        decisions = Decoder(model).push(signal)
        last_minute = [each.rest for each in only(Prediction, decisions) if 240 < each.time_s < 300 and each.label]
        times_s = np.array([each.time_s for each in only(Command, decisions)])
        return np.mean(last_minute), np.sum(times_s < 300), np.sum(times_s > 300)

    rest, false, afterwards = outcome(weak_model)
    _, false_if_uncorrected, _ = outcome(with_drifts(weak_model, idle_drift=0.0))
    assert rest > 0.8
    assert false <= 5
    assert afterwards >= 7
    assert false_if_uncorrected > false + 5


@pytest.mark.slow
def test_a_long_run_of_one_class_does_not_favour_the_other(weak_model):
    signal = acting(["left", "rest"] * 40, weakening=WEAK)
    corrected = Decoder(weak_model).push(signal)
    uncorrected = Decoder(with_drifts(weak_model, class_drift=0.0)).push(signal)

    def evidence_for_right(decisions):
        return np.mean([each.evidence["right"] for each in only(Prediction, decisions)[-1000:]])

    assert evidence_for_right(corrected) < 0.8 * evidence_for_right(uncorrected)
    # The second half holds 20 intentions. The signal is weak on purpose, so a few are missed or mistaken.
    labels = [each.label for each in only(Command, corrected) if each.time_s > 160]
    assert labels.count("left") >= 16
    assert labels.count("right") <= 4


@pytest.mark.slow
def test_a_lower_rate_of_false_commands_gives_a_higher_threshold(weak_runs):
    rules = [train(weak_runs, "csp-logreg", false_commands_per_minute=rate).manifest.commands for rate in (0, 1, 20)]
    assert rules[0].false_per_minute == 0 < rules[2].false_per_minute <= 20
    assert rules[0].threshold > rules[1].threshold > rules[2].threshold


@pytest.mark.slow
def test_the_rate_that_idling_sets_is_the_decoders_own(weak_runs):
    restless = idling(120, weakening=WEAK)
    # This idling holds imagery as strong as training's. Fainter imagery would not test the idle recording's effect,
    # because the threshold that the pauses between trials set already keeps to the rate on it.
    restless.signal[:] = acting((["rest"] * 4 + ["left"]) * 6, weakening=WEAK)
    plain = train(weak_runs, false_commands_per_minute=0.6)
    strict = train(weak_runs, false_commands_per_minute=0.6, idle=restless)
    before = len(only(Command, play(plain, restless)))
    after = len(only(Command, play(strict, restless)))
    assert before > after == round(2 * strict.manifest.commands.false_per_minute) == 1
    assert strict.manifest.commands.from_idle and not plain.manifest.commands.from_idle
    assert all(np.array_equal(strict.arrays[name], plain.arrays[name]) for name in plain.arrays)
    with pytest.raises(RolandicError, match="idle has under 20 s"):
        train(weak_runs, idle=idling(10))


@pytest.mark.parametrize("recipe", [pytest.param("tangent", marks=pytest.mark.slow), "csp-lda"])
def test_a_switch_makes_every_intention_one_command(runs, run, recipe):
    model = train(runs, recipe, switch=True)
    assert [each.label for each in only(Command, play(model, run))] == ["switch"] * 6
    assert labels_of(model, run) == truths_of(run)


@pytest.mark.parametrize("has_rest_cues", [True, False])
@pytest.mark.slow
def test_a_switch_trains_from_one_class(has_rest_cues):
    plan = ["rest", "rest", "feet"] * 10
    cues = tuple(Cue(4.0 * at, name, 4.0) for at, name in enumerate(plan) if has_rest_cues or name == "feet")
    recording = replace(simulate(1, classes=["feet"]), signal=acting(plan, seed=1), cues=cues)
    model = train(recording, switch=True)
    commands = only(Command, Decoder(model).push(acting(["rest", "rest", "feet"] * 4 + ["rest"])))
    assert model.classes == ("feet", "rest")
    assert [(each.label, int((each.time_s - 0.3) // 4) % 3) for each in commands] == [("switch", 2)] * 4


def test_a_switch_needs_rest():
    plan = ["left", "right"] * 6
    cues = tuple(Cue(4.0 * at, name, 4.0) for at, name in enumerate(plan))
    endless = replace(simulate(1), signal=acting(plan, seed=1), cues=cues)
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


@pytest.mark.parametrize(
    ("hits", "wrong", "switch_hits", "is_advised"),
    [
        pytest.param(10, 0, 16, True, id="30 points more"),
        pytest.param(10, 0, 15, False, id="25 points more"),
        pytest.param(10, 1, 15, True, id="a wrong command undoes a hit"),
        pytest.param(2, 2, 8, True, id="serves 40 percent"),
        pytest.param(2, 2, 7, False, id="far better but serves 35 percent"),
        pytest.param(20, 0, 20, False, id="both are perfect"),
    ],
)
def test_a_switch_is_advised_only_if_it_is_usable_and_clearly_better(hits, wrong, switch_hits, is_advised):
    separate = CommandCount(trials=20, wrong=wrong, hit_delays_s=[1.0] * hits)
    as_switch = CommandCount(trials=20, hit_delays_s=[1.0] * switch_hits)
    assert switch_serves_better(separate, as_switch) == is_advised


@pytest.mark.slow
def test_train_reports_commands_and_advises_a_switch(cli, run_file, tmp_path):
    either = simulate(1, trials=24, classes=["left"])  # Both cues will get the same imagery.
    names = iter(["left", "right"] * 12)
    cues = tuple(replace(cue, marker=next(names)) if cue.marker == "left" else cue for cue in either.cues)
    path = write_raw(replace(either, cues=cues), tmp_path / "a_raw.fif")
    output = tmp_path / "m.rolandic"
    printed = cli("train", path, "-o", output).out
    assert "--switch gives 2" in printed and "pauses between trials" in printed
    idle = write_raw(idling(60), tmp_path / "idle_raw.fif")
    printed = cli("train", run_file, "--idle", idle, "-o", output).out
    assert "6 hits of 6 (100%)" in printed and "a minute of idling" in printed and "advice" not in printed


@pytest.mark.slow
def test_the_commands_that_train_counts_are_right(runs):
    count = run_training(runs, choose_recipe({})).control.count
    assert count.trials == 24 and count.hits >= 22 and 0.5 < count.seconds_to_command < 2.5


def test_predict_lists_the_commands_of_a_recording_without_cues(cli, model_file, run, tmp_path):
    path = write_raw(replace(run, cues=()), tmp_path / "free_raw.fif")
    assert [each["label"] for each in cli("predict", model_file, path, "--json").json["commands"]] == truths_of(run)
    assert "6 commands in 0.9 minutes without cues" in cli("predict", model_file, path).out


@pytest.mark.slow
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
