"""Wrong commands: the separation of the classes, the certainty that a command needs, and what users are told."""

from dataclasses import replace

import msgspec
import numpy as np
import pytest

from rolandic import Command, save_model, train
from rolandic.decoder.commands import CommandTrigger
from rolandic.decoder.manifest import StateModel
from rolandic.models.recipes.table import choose_recipe
from rolandic.models.training.commands.control import plan_control
from rolandic.models.training.commands.held_out import Trace, play
from rolandic.models.training.commands.state_model import fit_states
from rolandic.models.training.validation import RESTING, UNKNOWN, ScoredStream
from rolandic.recordings import playback
from rolandic.recordings.recording import Cue
from rolandic.recordings.simulated import simulate
from rolandic.service.config import make_config
from rolandic.service.model_reloader import ModelReloader
from tests.support.decisions import only
from tests.support.writers import write_raw

pytestmark = pytest.mark.xdist_group("wrong-commands")

HOPS_PER_CUE = 40


def scored(run, trials, separation, seed=0, trial_noise=0.5):
    """Return a recording of alternating left and right, and made-up held-out scores for it.

    The classes lie ``separation`` standard deviations apart. The part ``trial_noise`` of the deviation lasts for a
    whole trial. Imagery is always easy to tell from rest.
    """
    random = np.random.default_rng(seed)
    plan = np.ravel([(RESTING, number % 2) for number in range(trials)])
    targets = np.repeat(plan, HOPS_PER_CUE)
    noise = trial_noise * np.repeat(random.normal(size=len(plan)), HOPS_PER_CUE)
    noise += np.sqrt(1 - trial_noise**2) * random.normal(size=len(targets))
    side = noise + np.where(targets == RESTING, 0, targets - 0.5) * separation
    rest = random.normal(size=len(targets)) + np.where(targets == RESTING, 1.5, -1.5)
    ends_s = 0.1 * np.arange(1, len(targets) + 1)
    trial_hops = list(np.arange(len(targets)).reshape(-1, HOPS_PER_CUE)[1::2])
    scores = np.column_stack([-side, side, rest])
    cues = tuple(Cue(4.0 * number, ("left", "right", "rest")[target], 4.0) for number, target in enumerate(plan))
    return replace(run, cues=cues), ScoredStream(ends_s, np.ones(len(targets), bool), scores, targets, trial_hops)


def control_of(model, streams, **settings):
    return plan_control(model, choose_recipe(settings).settings, dict(streams), {})


@pytest.mark.parametrize("separation", [0.4, 1.0, 2.5])
def test_many_trials_give_the_true_separation_with_no_floor(model, run, separation):
    _, stream = scored(run, 400, separation)
    assert fit_states(model, [stream], 0.8).separations == pytest.approx([separation], abs=0.1)


def test_a_separation_that_few_trials_show_by_luck_is_shrunk(model, run):
    raw = []
    shrunk = []
    for seed in range(30):
        _, stream = scored(run, 10, separation=0.0, seed=seed)
        left, right = (stream.scores[stream.targets == target, 1] for target in (0, 1))
        raw.append(max(0.0, right.mean() - left.mean()))
        shrunk += fit_states(model, [stream], 0.8).separations
    assert np.mean(np.array(shrunk) == 0) > 0.7
    assert np.mean(shrunk) < 0.5 * np.mean(raw)


def test_a_command_waits_until_its_class_is_sure(model):
    states = StateModel(((1.0, 0.0, 0.0), (0.0, 1.0, 0.0)), (0.0, 0.0), knows_rest=True, usual_share=0.01)

    def commands(certainty, scores):
        rule = msgspec.structs.replace(model.manifest.commands, threshold=0.5, certainty=certainty)
        trigger = CommandTrigger(msgspec.structs.replace(model.manifest, commands=rule), states)
        return [trigger.active for row in scores if trigger.step(row, None)]

    doubtful_then_right = [[5.0, 4.8]] * 20 + [[2.0, 5.0]] * 20
    assert commands(0.0, doubtful_then_right) == ["left"]
    assert commands(0.85, doubtful_then_right) == ["right"]


def test_training_counts_the_commands_that_the_decoder_would_send(model, run):
    recording, stream = scored(run, 40, separation=0.8)
    control = control_of(model, [(recording, stream)])
    rule = control.rule
    trigger = CommandTrigger(msgspec.structs.replace(model.manifest, commands=rule), rule.states)
    sent = sum(trigger.step(row[:2], row[2]) for row in stream.scores.tolist())
    count = control.count
    assert sent == count.hits + count.wrong + count.false > 10
    careless = Trace(play(model.manifest, rule.states, 0.8, recording, stream), ("left", "right"), certainty=0.0)
    assert sum(each.wrong for each in careless.count_trials(rule.threshold)) > count.wrong


def test_a_lower_share_of_wrong_commands_costs_hits_and_is_kept(model, run):
    streams = [scored(run, 300, separation=1.0, trial_noise=0.6)]
    loose, strict = (control_of(model, streams, wrong_command_share=share).count for share in (0.3, 0.05))
    assert loose.hits > strict.hits > 0
    assert strict.wrong / (strict.hits + strict.wrong) < 0.08 < loose.wrong / (loose.hits + loose.wrong)


def test_errors_that_last_a_whole_trial_raise_the_certainty(model, run):
    brief, lasting = (control_of(model, [scored(run, 200, 1.0, trial_noise=noise)]) for noise in (0.0, 0.95))
    assert brief.rule.certainty == pytest.approx(0.85, abs=0.01)
    assert lasting.rule.certainty > 0.95


def test_classes_that_lie_far_apart_need_more_certainty_and_keep_their_hits(model, run):
    control = control_of(model, [scored(run, 100, separation=2.5)])
    assert control.rule.certainty == pytest.approx(0.94, abs=0.01)
    assert control.count.hits >= 95


def test_a_tie_is_no_command_however_loose_the_settings(model, run):
    recording, stream = scored(run, 40, separation=-0.5)
    control = control_of(model, [(recording, stream)], wrong_command_share=1.0, min_confidence=0.1)
    assert control.rule.states.separations == (0.0,)
    assert control.count.hits + control.count.wrong + control.count.false == 0


def test_every_file_of_a_long_training_counts(model, run):
    """Two hours of files that alternate between a class each must show both classes to the state model."""
    streams = []
    for seed in range(8):
        recording, stream = scored(run, 112, separation=2.0, seed=seed)
        stream.targets[stream.targets == seed % 2] = UNKNOWN
        streams.append((recording, stream))
    control = control_of(model, streams)
    assert control.count.trials == 8 * 112
    assert control.rule.states.separations == pytest.approx([2.0], abs=0.1)


def same_imagery_for_both(seed, others=()):
    """Return a run of a person whose imagery is clear, but is the same for left and for right."""
    run = simulate(seed, trials=20 * (1 + len(others)), classes=["hands", *others])
    sides = iter(np.random.default_rng(seed).permutation(["left", "right"] * 10).tolist())
    cues = tuple(replace(cue, marker=next(sides)) if cue.marker == "hands" else cue for cue in run.cues)
    return replace(run, cues=cues, classes={name: name for name in ("left", "right", "rest", *others)})


def test_a_distinct_third_class_does_not_make_a_coin_toss_of_left_and_right():
    model = train(same_imagery_for_both(1, others=["feet"]))
    labels = [each.label for each in only(Command, playback.play(model, same_imagery_for_both(2, others=["feet"])))]
    assert set(labels) == {"feet"} and len(labels) >= 17
    warning = model.manifest.warning_about_commands()
    assert "can hardly tell left from right." in warning and "--classes" in warning


@pytest.mark.slow
def test_someone_with_no_left_and_right_gets_no_commands_and_is_told_to_use_a_switch(cli, tmp_path, capsys):
    first, later = (write_raw(same_imagery_for_both(seed), tmp_path / f"{seed}_raw.fif") for seed in (1, 2))
    model_file = tmp_path / "me.rolandic"
    training = cli("train", first, "-o", model_file)
    assert "can hardly tell left from right" in training.err and "--switch gives 20 hits" in training.out
    prediction = cli("predict", model_file, later, "--json")
    assert prediction.json["commands"] == [] and "--switch" in prediction.err
    ModelReloader(make_config({"model": model_file}, None).decoder[0])
    assert "can hardly tell left from right" in capsys.readouterr().err

    switch = train(same_imagery_for_both(1), switch=True)
    assert len(only(Command, playback.play(switch, same_imagery_for_both(2)))) >= 19
    save_model(switch, model_file)
    assert "hardly" not in cli("predict", model_file, later).err


def test_the_share_is_an_option_and_must_be_a_share(cli, run_file, tmp_path):
    output = tmp_path / "me.rolandic"
    assert "certainty   0.99" in cli("train", run_file, "--wrong-commands", "0.05", "-o", output).out
    assert "--wrong-commands" in cli("train", run_file, "--wrong-commands", "5", "-o", output, code=2).err
