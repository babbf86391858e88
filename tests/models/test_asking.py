"""`evaluate --protocol ask`: the splicing, the counts, and what training promises of questions."""

from dataclasses import replace

import numpy as np
import pytest

from rolandic import Decoder, Prediction, RolandicError, evaluate, read_recording
from rolandic.models.data.spans import prompt_sized_pieces
from rolandic.models.evaluation.splicing import Splicer
from rolandic.models.recipes.table import choose_recipe
from rolandic.models.training.answer_outlook import describe_answers
from rolandic.models.training.train import run_training
from rolandic.recordings.recording import Cue
from rolandic.recordings.simulated import SimulatedBrain, simulate
from tests.support.decisions import only

WHOLE = [(0.0, np.inf)]


def test_no_piece_comes_twice_before_all_have_come_and_none_from_outside_the_held_part(run):
    splicer = Splicer(run, [(0.0, 36.0)], 4.0, np.random.default_rng(0))
    # The steps between samples tell a piece, whatever level it has been shifted to.
    steps_at = {cue.onset_s: np.diff(run.signal[run.sample_of(cue) :][100:640, 0]) for cue in run.cues}

    def draw():
        steps = np.diff(splicer.next_piece("rest", 640)[100:, 0])
        (onset_s,) = (onset_s for onset_s, own in steps_at.items() if np.allclose(steps, own, atol=1e-3))
        return onset_s

    for _ in range(2):
        assert sorted(draw() for _ in range(5)) == [0, 8, 16, 24, 32]


def test_a_seam_gives_no_artifact_even_between_very_different_levels(model, run):
    drifting = replace(run, signal=run.signal + np.linspace(0, 5000, len(run.signal))[:, None] * np.arange(21))
    splicer = Splicer(drifting, WHOLE, 4.0, np.random.default_rng(0))
    spliced = np.concatenate([splicer.next_piece(name, 640) for name in ["rest", "left", "rest", "right"] * 3])
    assert np.abs(np.diff(spliced, axis=0)).max() < 2 * np.abs(np.diff(drifting.signal, axis=0)).max()
    assert {each.quality for each in only(Prediction, Decoder(model).push(spliced))} == {"ok"}


def test_pieces_are_as_long_as_a_prompt_and_a_pause_never_reaches_into_a_trial(run):
    cues = (Cue(2, "left", 5), Cue(12, "right", 2), Cue(20.5, "left", 5), Cue(28.5, "right", 5))
    pieces = prompt_sized_pieces(replace(run, cues=cues), 4.0)
    assert sorted(pieces, key=lambda piece: piece[1]) == [
        ("left", 2),
        ("rest", 8),
        ("rest", 16.5),
        ("left", 20.5),
        ("right", 28.5),
    ]


def test_questions_are_counted_on_spliced_trials_and_on_idle_recordings(runs):
    idle = replace(runs[0], signal=SimulatedBrain(seed=9).next(67 * 160), cues=(), name="idle")
    (row,) = evaluate(runs, "csp-lda", protocol="ask", options=4, idle=idle).to_dict("records")
    assert (row["ask_questions"], row["ask_wrong"], row["ask_options"]) == (32, 0, 4)
    assert row["ask_right"] >= 30
    assert (row["ask_resting_questions"], row["ask_resting_answers"]) == (8, 0)
    assert (row["ask_idle_questions"], row["ask_idle_answers"]) == (4, 0)


@pytest.mark.slow
def test_shuffled_labels_give_next_to_no_answers(runs):
    (row,) = evaluate(runs, "csp-lda", protocol="ask", shuffle_labels=True).to_dict("records")
    assert row["ask_right"] + row["ask_wrong"] <= 2


@pytest.mark.slow
def test_the_table_gives_each_option_apart_and_labels_simulated_eeg(cli):
    out = cli("evaluate", "--dataset", "simulated", "--protocol", "ask", "--error", "0.01", "--no-cache").out
    assert "stated error of 0.01 (simulated EEG" in out
    assert "1 of 2" in out and "2 of 2" in out


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [({"options": 4}, "only questions"), ({"protocol": "ask", "options": 9}, "9 options")],
)
def test_a_wrong_plan_is_refused(runs, arguments, cause):
    with pytest.raises(RolandicError, match=cause):
        evaluate(runs, **arguments)


@pytest.mark.parametrize(("weakening", "promise"), [(0.65, "About 9 of 10 yes-or-no"), (0.0, "will get no answer")])
def test_training_says_how_questions_will_go(weakening, promise):
    training = run_training([simulate(1, weakening=weakening)], choose_recipe({"recipe": "csp-lda"}))
    assert promise in describe_answers(training.model.manifest, training.held_prompts)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*built-in prior")
def test_a_real_person_answers_and_their_baselines_do_not(data):
    runs = [read_recording(data / f"physionet/S015/S015R{number:02}.edf") for number in (1, 2, 4, 8, 12)]
    (row,) = evaluate(runs, protocol="ask").to_dict("records")
    assert row["ask_right"] >= 0.9 * row["ask_questions"]
    assert row["ask_wrong"] == 0
    assert (row["ask_idle_questions"], row["ask_idle_answers"]) == (6, 0)
