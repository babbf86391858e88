"""Questions through `Decoder`: prompts, answers, and the ways to get none. All EEG here is simulated."""

from dataclasses import replace
from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest

from rolandic import Answer, Command, Decoder, Prediction, Prompt, RolandicError, Trial, load_model, train
from rolandic.decoder.questions.options import assign_actions
from rolandic.recordings.simulated import SimulatedBrain, simulate
from rolandic.replay.simulated_headset import WEAKENING
from tests.support.decisions import only, trials_of
from tests.support.questions import meaning, sitting, without_sides

FIXTURES = Path(__file__).parents[1] / "fixtures"


def answer_of(decisions):
    (answer,) = only(Answer, decisions)
    return answer


@pytest.mark.parametrize("option", ["yes", "no"])
def test_clear_left_and_right_answer_in_one_prompt(model, option):
    # This is the simulated headset's wearer, whose imagery is stronger than that of the training runs.
    decisions, _ = sitting(model, ["yes", "no"], meaning(option), weakening=WEAKENING)
    assert only(Prompt, decisions) == [Prompt(0.0, 4.0, {"yes": "left", "no": "right"})]
    answer = answer_of(decisions)
    assert (answer.option, answer.reason, answer.time_s) == (option, "sure", 639 / 160)
    assert answer.confidence >= 0.95


@pytest.mark.parametrize("option", ["yes", "no"])
def test_without_left_and_right_the_options_take_turns_so_swapped_sides_do_no_harm(model, option):
    def with_the_other_hand(prompt):
        return {"left": "right", "right": "left", None: "rest"}[prompt.actions.get(option)]

    decisions, _ = sitting(without_sides(model), ["yes", "no"], with_the_other_hand)
    assert [each.actions for each in only(Prompt, decisions)][:1] == [{"yes": "left"}]
    assert answer_of(decisions).option == option


def test_a_model_with_one_action_answers():
    model = train(simulate(1, classes=("feet",), trials=12), switch=True)
    for option in ("yes", "no"):
        decisions, _ = sitting(model, ["yes", "no"], meaning(option))
        assert answer_of(decisions).option == option
        assert all(list(each.actions.values()) == ["feet"] for each in only(Prompt, decisions))


@pytest.mark.parametrize(("count", "meant"), [(1, 0), (3, 2), (4, 1), (8, 0), (8, 7)])
def test_any_number_of_options_keeps_its_actions_and_lets_the_person_rest(model, count, meant):
    options = list("abcdefgh"[:count])
    decisions, _ = sitting(model, options, meaning(options[meant]))
    prompts = only(Prompt, decisions)
    assert answer_of(decisions).option == options[meant]
    assert len(prompts) <= 6
    for option in options:
        assert len({each.actions[option] for each in prompts if option in each.actions}) <= 1
    for prompt, following in pairwise(prompts):
        assert following.time_s == prompt.time_s + prompt.duration_s
        assert not prompt.actions.keys() & following.actions.keys()


@pytest.mark.parametrize("options", [["trying"], ["yes", "no"], list("abcd")])
def test_a_resting_person_gives_no_answer(model, options):
    decisions, _ = sitting(model, options, lambda prompt: "rest", timeout_s=30)
    assert answer_of(decisions) == Answer(pytest.approx(28, abs=0.01), None, 0.0, "nobody")


def test_a_person_who_acts_on_every_prompt_gives_no_answer(model):
    decisions, _ = sitting(without_sides(model), ["yes", "no"], lambda prompt: "hands", timeout_s=30)
    assert answer_of(decisions).option is None


@pytest.mark.parametrize("value", [np.nan, 0.0])
def test_prompts_with_bad_signal_count_for_nothing(model, value):
    def spoil(prompt, samples):
        samples[200:] = value
        return samples

    decisions, _ = sitting(model, ["yes", "no"], meaning("yes"), spoil=spoil, timeout_s=12)
    assert (answer_of(decisions).option, answer_of(decisions).reason) == (None, "signal")


def test_a_smaller_error_takes_longer(model):
    answers = [answer_of(sitting(model, ["yes", "no"], meaning("no"), error=error)[0]) for error in (0.05, 1e-4)]
    assert answers[0].time_s < answers[1].time_s
    assert answers[1].confidence >= 1 - 1e-4


@pytest.mark.parametrize("rate_hz", [160.0, 125.0])
def test_a_question_does_not_depend_on_the_chunking_or_on_the_future(model, rate_hz):
    signal = simulate(4, trials=2, rate_hz=rate_hz).signal.copy()
    start = 37
    # A short gap lies across the end of the first prompt.
    signal[start + round(4 * rate_hz) - 3 :][:5] = np.nan

    def decide(chunks):
        decoder = Decoder(model, rate_hz=rate_hz)
        decoder.push(signal[:start])
        decoder.ask(list("abcd"), error=1e-9, timeout_s=12)
        return [each for chunk in chunks for each in decoder.push(chunk)]

    whole = decide([signal[start:]])
    assert only(Prompt, whole)[0].time_s == start / rate_hz
    assert len(only(Prompt, whole)) == 3
    assert decide(np.array_split(signal[start:], 701)) == whole
    last_sample = round(answer_of(whole).time_s * rate_hz)
    assert decide([signal[start : last_sample + 1]])[-1] == answer_of(whole)


def test_commands_wait_for_the_end_of_the_question_and_for_a_rest(model):
    brain = SimulatedBrain(seed=5)
    parts = [brain.next(640, each) for each in ("rest", "left", "left", "rest", "right")]
    assert len(only(Command, Decoder(model).push(np.concatenate(parts)))) == 2

    decoder = Decoder(model)
    decoder.push(parts[0])
    decoder.ask(["yes", "no"])
    during = decoder.push(parts[1])
    assert answer_of(during).option == "yes"
    assert not only(Command, during)
    assert not any(each.active or any(each.evidence.values()) for each in only(Prediction, during))
    assert [each.label for each in only(Command, decoder.push(np.concatenate(parts[2:])))] == ["right"]


def test_the_end_of_the_stream_ends_the_question_and_another_can_follow(model, run):
    decoder = Decoder(model)
    decoder.ask(["yes", "no"])
    decoder.push(run.signal[:320])
    with pytest.raises(RolandicError, match="already"):
        decoder.ask(["other"])
    assert decoder.finish() == [Answer(319 / 160, None, 0.0, "ended")]
    decoder.ask(["other"], timeout_s=1)
    assert decoder.push([]) == [Answer(319 / 160, None, 0.0, "timeout")]


@pytest.mark.parametrize(
    ("options", "limits", "cause"),
    [
        ("yes", {}, "not a list"),
        ([], {}, "0 options"),
        (list("abcdefghi"), {}, "9 options"),
        (["yes", " "], {}, "empty"),
        (["yes", 1], {}, "not text"),
        (["yes", "Yes "], {}, "read the same"),
        (["y" * 101], {}, "101 characters"),
        (["yes"], {"error": 0}, "error"),
        (["yes"], {"error": 0.5}, "error"),
        (["yes"], {"error": float("nan")}, "error"),
        (["yes"], {"timeout_s": 0}, "timeout"),
        (["yes"], {"timeout_s": float("inf")}, "timeout"),
    ],
)
def test_a_bad_question_is_refused_and_starts_nothing(model, options, limits, cause):
    decoder = Decoder(model)
    with pytest.raises(RolandicError, match=cause):
        decoder.ask(options, **limits)
    assert decoder.finish() == []


@pytest.mark.parametrize("version", [1, 2, 3])
def test_an_old_model_is_refused_with_the_remedy(version):
    with pytest.raises(RolandicError, match=r"too old.*Train it again"):
        Decoder(load_model(FIXTURES / f"format-{version}-tangent.rolandic")).ask(["yes", "no"])


def test_a_model_without_rest_is_refused_with_the_remedy(runs):
    # Each trial is followed by signal that is lost.
    without_rest = runs[0].without((cue.onset_s, cue.onset_s + 4) for cue in runs[0].cues if cue.marker == "rest")
    model = train(without_rest, "csp-lda")
    with pytest.raises(RolandicError, match=r"too little rest.*calibrate"):
        Decoder(model).ask(["yes", "no"])
    assert {trial.rest for trial in trials_of(model, runs[1])} == {None}


def test_a_trial_tells_whether_the_person_only_rested(model, run):
    assert max(trial.rest for trial in trials_of(model, run)) < 0.5
    decoder = Decoder(model)
    for onset_s in (1, 6, 11):
        decoder.cue("cue", onset_s)
    trials = only(Trial, decoder.push(SimulatedBrain(seed=6).next(16 * 160)))
    assert [trial.rest > 0.5 for trial in trials] == [True] * 3


def test_an_option_that_names_a_movement_gets_that_movement():
    assert assign_actions(("Right", "left"), {"left": "left", "right": "right"}) == {"Right": "right", "left": "left"}
    assert assign_actions(("maybe", "yes"), {"yes": "left", "no": "right"}) == {"maybe": "no", "yes": "yes"}


def test_a_renamed_class_keeps_its_movement(runs):
    renamed = replace(runs[0], classes={"left": "yes", "right": "no", "rest": "rest"}, file_classes=runs[0].classes)
    manifest = train(renamed, "csp-lda").manifest
    assert [manifest.movement_of(name) for name in ("yes", "no")] == ["left", "right"]
