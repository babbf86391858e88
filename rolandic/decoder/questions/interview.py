"""Chooses each prompt of a question, and says when an option is sure. It knows nothing of time or of windows."""

from collections.abc import Sequence
from itertools import combinations
from math import ceil, dist

import numpy as np

from rolandic.decoder.manifest import AnswerModel
from rolandic.decoder.questions.posterior import Posterior
from rolandic.utils.arrays import Array, Mask

# These are the reasons that an `Answer` gives for the end of a question that ran its course.
SURE = "sure"
TIMEOUT = "timeout"
NOBODY = "nobody"
SIGNAL = "signal"

# Two options share a prompt only if their actions lie this many standard deviations apart.
_CLEAR_SEPARATION = 3.5


class Interview:
    """The course of one question: call `next_prompt` and `take` in turn, until `sure_option` is set or time is up.

    No option acts in two prompts in a row. The person thus rests after each effort, as in a calibration, and every
    option has prompts of rest to be compared with. A prompt is for at most half of the options. The exception is a
    person whose two actions are clearly apart, and who can have both of two options in one prompt.

    Among the prompts that these rules allow, the next is the one that should best tell apart the hypotheses that are
    still likely. It maximises the fall in the Bhattacharyya bound on the error,

        sum over pairs of hypotheses i, j of  √(p[i] p[j]) × (1 - exp(-d[i, j]² / 8))

    where p is the posterior, and d the distance between the positions that two hypotheses expect of the prompt.
    """

    def __init__(self, model: AnswerModel, actions: Sequence[str], error: float) -> None:
        self._error = error
        self._options = len(actions)
        self._posterior = Posterior(model, actions)
        self._candidates = _candidate_prompts(model, actions)
        self._is_asked: Mask = np.zeros(self._options, bool)
        self._good_prompts = 0
        self._bad_prompts = 0
        #: The index of the option that has become sure, and its probability.
        self.sure_option: int | None = None
        self.confidence = 0.0

    def next_prompt(self) -> Mask:
        """Choose the next prompt, and return which options it gives an action. It may give none."""
        allowed = self._candidates[~(self._candidates & self._is_asked).any(axis=1)]
        if not len(allowed):
            self._is_asked = np.zeros(self._options, bool)
            return self._is_asked
        positions = self._posterior.expected_positions(allowed)
        squared_distances = ((positions[:, :, None] - positions[:, None]) ** 2).sum(axis=-1)
        roots = np.sqrt(self._posterior.probabilities)
        gains = (1 - np.exp(-squared_distances / 8)) @ roots @ roots
        # Rounding lets the earlier of two equally good prompts win on every machine.
        best: Mask = allowed[gains.round(9).argmax()]
        self._is_asked = best
        return best

    def take(self, mean_scores: Array | None) -> None:
        """Take the mean scores of the prompt that has just ended, or None if its signal was bad."""
        if mean_scores is None:
            self._bad_prompts += 1
            return
        self._good_prompts += 1
        self._posterior.update(self._is_asked, mean_scores)
        of_options = self._posterior.probabilities[: self._options]
        if of_options.max() >= 1 - self._error:
            self.sure_option = int(of_options.argmax())
            self.confidence = float(of_options.max())

    @property
    def reason(self) -> str:
        """Why the question has the outcome that it has, if it ends now."""
        if self.sure_option is not None:
            return SURE
        if self._bad_prompts > self._good_prompts:
            return SIGNAL
        is_nobody_likelier = self._posterior.probabilities[self._options] > 0.5
        return NOBODY if is_nobody_likelier else TIMEOUT


def _candidate_prompts(model: AnswerModel, actions: Sequence[str]) -> Mask:
    """Return every set of options that a prompt may be for, as (prompts, options). Smaller sets come first."""
    count = len(actions)
    most = ceil(count / 2)
    if count == 2 and dist(*(model.shifts[action] for action in actions)) >= _CLEAR_SEPARATION:
        most = 2
    sets = [chosen for size in range(1, most + 1) for chosen in combinations(range(count), size)]
    return np.array([[option in chosen for option in range(count)] for chosen in sets])
