"""The posterior of a question, against SciPy's densities and against questions that are drawn at random."""

from itertools import product

import numpy as np
import pytest
from scipy import stats

from rolandic.decoder.manifest import AnswerModel
from rolandic.decoder.questions import posterior
from rolandic.decoder.questions.interview import Interview


def one_axis(shift):
    """Return an answer model whose single score is the position itself."""
    return AnswerModel(4.0, ((1.0,),), (0.0,), {"feet": (shift,)}, shift_error=0.3)


def test_the_probabilities_are_those_of_a_plain_sum_over_the_grid():
    positions = np.array([1.9, -0.4, 0.8, 0.3])
    found = posterior.Posterior(one_axis(1.5), ["feet", "feet"])
    for number, position in enumerate(positions):
        found.update(np.arange(2) == number % 2, np.array([position]))

    offsets = posterior._OFFSETS
    offset_priors = stats.t.pdf(offsets, posterior._OFFSET_DEGREES_OF_FREEDOM, scale=posterior._OFFSET_SPREAD)
    scales = list(zip(posterior._NOISE_SCALES, posterior._NOISE_SCALE_PRIORS, strict=True))
    odds = []
    for acts, prior in (([1, 0, 1, 0], 0.245), ([0, 1, 0, 1], 0.245), ([0] * 4, 0.5), ([1] * 4, 0.01)):
        total = 0.0
        for step, (scale, scale_prior) in product(posterior._SHIFT_STEPS, scales):
            means = offsets[:, None] + np.array(acts) * (1.5 + step * np.hypot(0.3, 0.25 * 1.5))
            densities = stats.t.pdf(positions, posterior._NOISE_DEGREES_OF_FREEDOM, means, scale).prod(axis=1)
            total += stats.norm.pdf(step) * scale_prior * (densities @ offset_priors)
        odds.append(prior * total)
    np.testing.assert_allclose(found.probabilities, np.array(odds) / sum(odds), rtol=1e-9)


def answers(meant, offset_spread, count=100):
    """Return the option that each of some random questions gets, from a weak person with an offset in each."""
    random = np.random.default_rng(0)
    found = []
    for _ in range(count):
        interview = Interview(one_axis(1.5), ["feet", "feet"], 0.05)
        offset = random.normal(0, offset_spread)
        for _ in range(15):
            is_asked = interview.next_prompt()
            acts = meant is not None and is_asked[meant]
            interview.take(np.array([offset + 1.5 * acts + random.normal()]))
            if interview.sure_option is not None:
                break
        found.append(interview.sure_option)
    return found


@pytest.mark.parametrize("meant", [0, 1])
def test_a_weak_signal_with_correlated_errors_costs_time_and_not_correctness(meant):
    found = answers(meant, offset_spread=1.5, count=50)
    assert found.count(meant) >= 20
    assert found.count(1 - meant) <= 1


def test_an_offset_does_not_make_a_resting_person_answer():
    assert answers(None, offset_spread=1.5).count(None) >= 95


def test_one_wild_prompt_decides_nothing():
    interview = Interview(one_axis(1.5), ["feet", "feet"], 0.05)
    for position in (0.1, -0.2, 1e6, 0.0):
        interview.next_prompt()
        interview.take(np.array([position]))
        assert interview.sure_option is None
