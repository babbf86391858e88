"""Defines a family of recipes, and the recipe that one training is given."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import msgspec
from sklearn.pipeline import Pipeline

from rolandic.decoder.model import Model
from rolandic.models.data.inputs import InputSpace
from rolandic.models.data.plan import Plan, make_plan
from rolandic.models.estimators.lda import ShrinkageLDA
from rolandic.models.settings import Settings
from rolandic.recordings.recording import Recording
from rolandic.utils.arrays import Array

#: What the settings of a user's whole pipeline on epochs give as their recipe.
PIPELINE = "pipeline"

#: The values to try for each setting.
SearchSpace = dict[str, Sequence[Any]]


@dataclass(frozen=True)
class Export:
    """What a family adds to the model file, beside the classifier."""

    #: (bands, channels, outputs): spatial filters that the decoder applies before it makes features.
    filters: Array | None = None
    #: (bands, channels, components), for `rolandic plot`.
    patterns: Array | None = None
    #: For `rolandic plot`: a name for each feature, or None for one that is not worth showing.
    feature_names: Sequence[str | None] = ()


@dataclass(frozen=True, kw_only=True)
class Family:
    """Everything in which one kind of model differs from another. Its recipes differ only in their settings.

    The callables are given the `InputSpace` of the training data, whose ``plan`` tells the channels, the classes,
    the timing and the prior.
    """

    #: The family's line in ``--help``.
    summary: str
    #: Each recipe's name, and the settings in which it differs from the defaults.
    recipes: Mapping[str, Mapping[str, Any]]
    #: What the pipeline is given for each window: covariances, tangent vectors or samples.
    inputs: type[InputSpace]
    #: What the decoder computes live, as named in `FEATURE_KINDS`. The pipeline's first step must give the same.
    features: str
    #: Builds the unfitted pipeline. Its first step makes the features, and its last classifies them.
    #: Any steps between them must be linear.
    pipeline: Callable[[Settings, InputSpace], Pipeline]
    #: Builds a linear classifier of rest against imagery on the same features. None if the features allow none.
    rest_detector: Callable[[Settings, InputSpace], Any] | None = lambda *_: ShrinkageLDA(balanced=True)
    #: Returns the values that ``--tune`` tries. They must not change the inputs, which all candidates share.
    search_space: Callable[[Settings], SearchSpace] = lambda _: {}
    #: Takes the fitted pipeline, and returns what the family adds to the model file.
    export: Callable[[Pipeline, InputSpace], Export] = lambda *_: Export()
    #: Takes a prior, and returns the settings that training must share with it. None if the family takes no prior.
    prior_settings: Callable[[Model], dict[str, Any]] | None = None
    #: The recipes that are trained on many people, and so are scored on new ones.
    population_recipes: frozenset[str] = field(default_factory=frozenset)


@dataclass(frozen=True)
class Recipe:
    """What to train: a family with its settings, and perhaps a prior or the user's own classifier."""

    family: Family
    settings: Settings
    prior: Model | None = None
    #: The user's scikit-learn classifier or `OwnNetwork`, which replaces the pipeline's last step.
    own_classifier: Any = None
    #: The name under which it is reported, if that is not the one in its settings.
    own_name: str = ""

    @property
    def name(self) -> str:
        return self.own_name or self.settings.recipe

    @property
    def is_pipeline(self) -> bool:
        """Whether it is the user's whole pipeline on epochs."""
        return self.settings.recipe == PIPELINE

    @property
    def is_population(self) -> bool:
        """Whether the recipe is meant to be trained on many people."""
        return self.settings.recipe in self.family.population_recipes

    def with_settings(self, **changes: object) -> "Recipe":
        """Return a copy of the recipe in which these settings are changed."""
        return replace(self, settings=msgspec.structs.replace(self.settings, **changes))

    def plan_for(self, recordings: Sequence[Recording]) -> Plan:
        """Return the plan for training this recipe on these recordings."""
        return make_plan(recordings, self.settings, self.family.inputs.filter_bank, self.prior)
