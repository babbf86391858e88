"""Recordings in, a validated and calibrated model out."""

import warnings
from collections.abc import Iterable, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from functools import cache as remembered
from typing import Any

import msgspec
from threadpoolctl import ThreadpoolController
from tqdm import tqdm

from rolandic.decoder.model import Model
from rolandic.models.data import spans
from rolandic.models.data.filtering import RunCache
from rolandic.models.data.plan import Plan, without_unused_channels
from rolandic.models.data.windows import Rejections
from rolandic.models.estimators.networks import NetworkFactory
from rolandic.models.recipes.family import Recipe
from rolandic.models.recipes.table import recipe_from_keywords
from rolandic.models.training import protocols, splits, tuning, validation
from rolandic.models.training.commands.threshold import Control, plan_control
from rolandic.models.training.data_warnings import doubts_about
from rolandic.models.training.export import export
from rolandic.models.training.fit import fit
from rolandic.models.training.temperature import calibrate
from rolandic.models.training.validation import ScoredStream, ScoredTrial
from rolandic.recordings.recording import Recording


@dataclass(frozen=True)
class Training:
    model: Model
    rejections: Rejections
    control: Control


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
        A ``"population"`` model to start from, made without these recordings.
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
    return run_training(cued, chosen, tune, idle=splits.as_recordings(idle) if idle else ()).model


def run_training(
    recordings: Sequence[Recording],
    recipe: Recipe,
    tune: bool = False,
    show_progress: bool = False,
    cache: RunCache | None = None,
    idle: Sequence[Recording] = (),
) -> Training:
    spans.require_uncued(idle)
    splits.require_distinct(splits.as_recordings([*recordings, *idle]))
    splits.require_new_to_prior(recipe.prior, recordings, recipe.is_population)
    recordings = spans.with_rest_as_class(recordings) if recipe.settings.switch else recordings
    plan = recipe.plan_for(recordings)
    cache = cache or RunCache()
    trials = splits.list_trials(recordings, plan.timing.trial_end_s)
    protocol, groups = protocols.validation_groups(trials, recipe.is_population, recipe.settings.seed)
    fits = 1 + len(groups) + tune * tuning.TUNING_FOLDS * tuning.TUNING_REPEATS
    # None shows the bar only on a terminal.
    with one_blas_thread(), tqdm(total=fits, unit="fit", leave=False, disable=None if show_progress else True) as bar:
        tuned_score = None
        if tune:
            recipe, plan, tuned_score = tuning.tune_with_hold_out(trials, recipe, plan, cache, bar.update)
        # First, so that a method that cannot be stored fails before the folds are spent on it.
        model, rejections, idling = _fit_all(recordings, recipe, plan, cache, idle)
        bar.update()
        scored: list[ScoredTrial] = []
        streams: dict[Recording, ScoredStream] = {}
        for held in groups:
            scored += _score_fold(splits.holding_out(trials, held), recipe, plan, cache, streams)
            bar.update()
        control = plan_control(model, plan.settings, streams, idling)
    manifest = msgspec.structs.replace(
        model.manifest,
        validation=tuned_score or validation.summarise(scored, protocol),
        calibration=calibrate(scored),
        commands=control.rule,
    )
    return Training(replace(model, manifest=manifest), rejections, control)


def _fit_all(
    recordings: Sequence[Recording], recipe: Recipe, plan: Plan, cache: RunCache, idle: Sequence[Recording]
) -> tuple[Model, Rejections, dict[Recording, ScoredStream]]:
    fitted = fit(recordings, recipe, plan, cache, with_rest=True)
    idling = {each: validation.score_idle(fitted, each, cache) for each in idle}
    return export(fitted, recordings, idle), fitted.data.rejections, idling


def _score_fold(
    fold: splits.Fold, recipe: Recipe, plan: Plan, cache: RunCache, streams: dict[Recording, ScoredStream]
) -> list[ScoredTrial]:
    fitted = fit(fold.train, recipe, plan, cache, with_rest=True)
    return validation.score_streams(fitted, fold, cache, streams)


def one_blas_thread() -> AbstractContextManager[object]:
    """More only wait for each other on small matrices."""
    limit: AbstractContextManager[object] = _thread_pools().limit(limits=1)
    return limit


@remembered
def _thread_pools() -> Any:
    return ThreadpoolController()
