"""Trains a model from recordings, cross-validates it, and calibrates its probabilities and commands.

`train` is the library's entry point. `run_training` is the list of steps, and is also what the command line calls.
"""

import functools
import warnings
from collections.abc import Iterable, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from typing import Any

import msgspec
from threadpoolctl import ThreadpoolController
from tqdm import tqdm

from rolandic.decoder.model import Model
from rolandic.models.data import spans
from rolandic.models.data.filtering import RunCache
from rolandic.models.data.plan import without_unused_channels
from rolandic.models.data.windows import Rejections
from rolandic.models.estimators.networks import NetworkFactory
from rolandic.models.recipes.family import Recipe
from rolandic.models.recipes.table import recipe_from_keywords
from rolandic.models.training import protocols, splits, tuning, validation
from rolandic.models.training.answer_model import HeldPrompts, fit_answers, held_out_prompts
from rolandic.models.training.commands.control import Control, plan_control
from rolandic.models.training.data_warnings import doubts_about
from rolandic.models.training.default_prior import choose_prior
from rolandic.models.training.export import export
from rolandic.models.training.fit import fit
from rolandic.models.training.temperature import calibrate
from rolandic.models.training.validation import ScoredStream, ScoredTrial
from rolandic.recordings.reading import is_real_movement
from rolandic.recordings.recording import Recording


@dataclass(frozen=True)
class Training:
    """A trained model, with the trials that were left out and the commands that it gave on held-out ones."""

    model: Model
    rejections: Rejections
    control: Control
    #: Says which prior it started from, or why from none. Empty for a recipe that takes no prior.
    prior: str
    #: The held-out trials and rests, from which `answer_outlook` tells how questions will go.
    held_prompts: HeldPrompts


def train(
    recordings: Recording | Iterable[Recording],
    recipe: str | None = None,
    *,
    prior: Model | None = None,
    tune: bool = False,
    network: NetworkFactory | None = None,
    idle: Recording | Iterable[Recording] | None = None,
    **settings: Any,
) -> Model:
    """Train a model, score it on held-out trials, and set its command threshold by them.

    Parameters
    ----------
    recordings : Recording or iterable of Recording
        From `read_recording`, with cues of at least two classes, or of one with ``switch=True``.
    recipe : str, default=None
        One of those in ``docs/models.md``; by default ``"tangent"``.
    prior : Model, default=None
        A ``"population"`` model to start from, made without these recordings. By default, ``"tangent"``
        starts from the built-in model wherever the classes and electrodes allow; ``builtin_prior=False`` prevents that.
    tune : bool, default=False
        Whether to search the recipe's settings inside the training data.
    network : callable, default=None
        Your own network: a factory that takes ``(n_channels, n_samples, n_classes)`` and returns a
        `torch.nn.Module`. That maps filtered windows, shaped (batch, n_channels, n_samples) and
        with unit variance in each channel, to logits shaped (batch, n_classes).
    idle : Recording or iterable of Recording, default=None
        The same person doing nothing, with no cues. These set the command threshold, and nothing else.
    **settings
        Those of a settings file, such as ``switch`` or ``bands_hz``. ``classifier`` may also be
        your own scikit-learn classifier, which takes the place of the recipe's. A clone of it is
        given the recipe's features, shaped (n_windows, n_features).

    Returns
    -------
    model : Model
        For `Decoder` and `save_model`. ``model.manifest.validation`` holds its held-out score.

    Raises
    ------
    RolandicError
        If the recordings or settings do not serve, or your method cannot be stored without pickle.

    References
    ----------
    Barachant, Bonnet, Congedo and Jutten (2012). Multiclass brain-computer interface classification
    by Riemannian geometry. IEEE Transactions on Biomedical Engineering 59(4).

    Examples
    --------
    >>> import rolandic
    >>> from sklearn.svm import LinearSVC
    >>> runs = [rolandic.read_recording(name) for name in ("run1.edf", "run2.edf")]
    >>> rolandic.train(runs).classes
    ('left', 'right')
    >>> rolandic.train(runs, "csp-lda", components=4, classifier=LinearSVC()).manifest.recipe
    'csp-lda+LinearSVC'
    """
    chosen = recipe_from_keywords(recipe, prior, network, settings)
    cued = without_unused_channels(splits.as_recordings(recordings), chosen.settings)
    for doubt in doubts_about(cued, chosen.settings):
        warnings.warn(doubt, stacklevel=2)
    uncued = splits.as_recordings(idle) if idle else []
    return run_training(cued, chosen, tune, idle=uncued).model


def run_training(
    recordings: Sequence[Recording],
    recipe: Recipe,
    tune: bool = False,
    show_progress: bool = False,
    cache: RunCache | None = None,
    idle: Sequence[Recording] = (),
) -> Training:
    """Train a recipe on these recordings.

    ``idle`` recordings set only the command threshold. A ``cache`` lets several trainings share their filtered runs.
    """
    # 1. Refuse recordings that would inflate the scores.
    spans.require_uncued(idle)
    splits.require_distinct(splits.as_recordings([*recordings, *idle]))
    splits.require_new_to_prior(recipe.prior, recordings, recipe.is_population)

    # 2. Decide the prior, classes, channels and timing, and which trials each fold holds out.
    if recipe.settings.switch:
        recordings = spans.with_rest_as_class(recordings)
    recipe, prior, _ = choose_prior(recipe, recordings)
    plan = recipe.plan_for(recordings)
    trials = splits.list_trials(recordings, plan.timing.trial_end_s)
    protocol, groups = protocols.validation_groups(trials, recipe.is_population, recipe.settings.seed)

    cache = cache or RunCache()
    with one_blas_thread(), _progress_bar(len(groups), tune, show_progress) as progress:
        # 3. If asked, search for better settings. The accuracy to report then comes from the search's hold-out.
        tuned_score = None
        if tune:
            recipe, plan, tuned_score = tuning.tune_with_hold_out(trials, recipe, plan, cache, progress.update)

        # 4. Fit the model to all trials, and export it. This comes before the folds,
        # so that a method that cannot be stored fails early.
        fitted = fit(recordings, recipe, plan, cache, with_rest=True)
        idle_streams = {each: validation.score_idle(fitted, each, cache) for each in idle}
        model = export(fitted, recordings, idle)
        rejections = fitted.data.rejections
        del fitted  # Free the training windows before the folds gather their own.
        progress.update()

        # 5. Cross-validate: score each trial, and the pause after it, with a fit that has not seen them.
        scored: list[ScoredTrial] = []
        streams: dict[Recording, ScoredStream] = {}
        skips_movements = recipe.is_population and _imagery_has_every_class(trials)
        for held in groups:
            fold = splits.holding_out(trials, held)
            fitted = fit(fold.train, recipe, plan, cache, with_rest=True)
            scored += validation.score_streams(fitted, _imagery_of(fold) if skips_movements else fold, cache, streams)
            del fold, fitted  # Free this fold's signal and windows before the next.
            progress.update()

        # 6. Set the rule for commands, and the model for answers, from those held-out scores.
        control = plan_control(model, plan.settings, streams, idle_streams)
        held_prompts = held_out_prompts(model, streams)

    # 7. Calibrate the probabilities on the same scores, and record everything in the model's manifest.
    manifest = msgspec.structs.replace(
        model.manifest,
        validation=tuned_score or validation.summarise(scored, protocol),
        calibration=calibrate(scored),
        commands=control.rule,
        answers=fit_answers(model, streams, held_prompts),
    )
    return Training(replace(model, manifest=manifest), rejections, control, prior, held_prompts)


def _imagery_has_every_class(trials: Sequence[splits.TrialRef]) -> bool:
    """Return whether each class has trials in recordings that are not known to hold real movements."""
    imagined = {trial.truth for trial in trials if not is_real_movement(trial.recording.name)}
    return imagined == {trial.truth for trial in trials}


def _imagery_of(fold: splits.Fold) -> splits.Fold:
    """Return the fold without those of its test recordings that are known to hold real movements.

    Those are easier to decode, so they would flatter a population model for people who only imagine.
    """
    return replace(fold, test={each: refs for each, refs in fold.test.items() if not is_real_movement(each.name)})


def _progress_bar(folds: int, tune: bool, show_progress: bool) -> Any:
    """Return a bar that counts the final fit, the folds, and those of any search."""
    fits = 1 + folds
    if tune:
        fits += tuning.TUNING_FOLDS * tuning.TUNING_REPEATS
    # With disable=None, tqdm shows the bar only on a terminal.
    return tqdm(total=fits, unit="fit", leave=False, disable=None if show_progress else True)


def one_blas_thread() -> AbstractContextManager[object]:
    """Return a context that uses one BLAS thread: on matrices this small, more threads are slower."""
    limit: AbstractContextManager[object] = _thread_pools().limit(limits=1)
    return limit


@functools.cache
def _thread_pools() -> Any:
    """Find the loaded libraries' thread pools, only once because the search is slow."""
    return ThreadpoolController()
