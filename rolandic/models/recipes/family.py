"""The record that holds all in which one family of recipes differs from another."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from sklearn.pipeline import Pipeline

from rolandic.decoder.model import Model
from rolandic.models.data.inputs import InputSpace
from rolandic.models.data.plan import Plan, make_plan
from rolandic.models.estimators.lda import ShrinkageLDA
from rolandic.models.settings import Settings
from rolandic.recordings.recording import Recording
from rolandic.utils.arrays import Array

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
    #: Its line in ``--help``.
    summary: str
    #: Each recipe's name, and the settings in which it differs from the defaults.
    recipes: Mapping[str, Mapping[str, Any]]
    #: What the pipeline is given for each window: covariances, tangent vectors or samples.
    inputs: type[InputSpace]
    #: What the decoder computes live, as named in `FEATURE_KINDS`. The pipeline's first step must give the same.
    features: str
    #: The first step makes the features and the last classifies them. Any between may only be linear.
    pipeline: Callable[[Settings, InputSpace], Pipeline]
    #: A linear classifier of rest against imagery on the same features, or None if they allow none.
    rest_detector: Callable[[Settings, InputSpace], Any] | None = lambda *_: ShrinkageLDA(balanced=True)
    #: The values that ``--tune`` tries. Only for settings that leave the inputs as they are.
    search_space: Callable[[Settings], SearchSpace] = lambda _: {}
    #: Is given the fitted pipeline.
    export: Callable[[Pipeline, InputSpace], Export] = lambda *_: Export()
    #: Given a prior, the settings that give its weights their meaning. None if the family takes no prior.
    prior_settings: Callable[[Model], dict[str, Any]] | None = None
    #: Its recipes that are trained on many people, and so are scored on new ones.
    population_recipes: frozenset[str] = field(default_factory=frozenset)


@dataclass(frozen=True)
class Recipe:
    """What to train: a family with its settings, and perhaps a prior or the user's own classifier."""

    family: Family
    settings: Settings
    prior: Model | None = None
    own_classifier: Any = None
    own_name: str = ""

    @property
    def name(self) -> str:
        return self.own_name or self.settings.recipe

    @property
    def is_population(self) -> bool:
        return self.settings.recipe in self.family.population_recipes

    def plan_for(self, recordings: Sequence[Recording]) -> Plan:
        """Return the plan for training this recipe on these recordings."""
        return make_plan(recordings, self.settings, self.family.inputs.filter_bank, self.prior)
