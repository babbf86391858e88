"""Lists the families of recipes, and turns a user's choice of name, settings and method into a `Recipe`."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from importlib import import_module
from typing import Any

from sklearn.base import clone, is_classifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

from rolandic.decoder.model import Model
from rolandic.errors import ModelError, SettingsError
from rolandic.models.data.inputs import SampleInputs
from rolandic.models.estimators.networks import NetworkFactory, OwnNetwork
from rolandic.models.recipes.family import PIPELINE, Family, Recipe
from rolandic.models.settings import DEFAULT_RECIPE, parse_settings
from rolandic.utils.text import listing

# Each of these modules defines a `FAMILY`.
_MODULES = [
    "rolandic.models.recipes.tangent",
    "rolandic.models.recipes.csp",
    "rolandic.models.recipes.bandpower",
    "rolandic.models.recipes.psd_wavelet",
    "rolandic.models.recipes.networks",
]
_RECIPE_FOR_OWN_NETWORKS = "eegnet"

# The family of a user's whole pipeline on epochs. It has no name to choose it by, since it can only be evaluated.
_PIPELINE_FAMILY = Family(
    summary="Your own scikit-learn pipeline on epochs.",
    # A common average would leave the covariances singular, which pyRiemann's usual pipelines refuse.
    recipes={PIPELINE: {"car": False}},
    inputs=SampleInputs,
    features="samples",
    pipeline=lambda *_: make_pipeline(FunctionTransformer(), "passthrough"),
    rest_detector=None,
)


def families() -> list[Family]:
    """Return all families, in the order in which ``--help`` lists them."""
    return [import_module(name).FAMILY for name in _MODULES]


def recipe_names() -> dict[str, Family]:
    """Return the name of every recipe, with its family."""
    return {name: family for family in families() for name in family.recipes}


def choose_recipe(chosen: Mapping[str, Any], prior: Model | None = None) -> Recipe:
    """Return the recipe that ``chosen`` names. The other chosen settings override that recipe's defaults."""
    name = chosen.get("recipe", DEFAULT_RECIPE)
    family = recipe_names().get(name) if isinstance(name, str) else None
    if family is None:
        raise SettingsError(f"There is no recipe {name!r}.", f"Choose one of {listing(recipe_names())}.")
    required = _required_by(prior, family) if prior is not None else {}
    settings = parse_settings({**family.recipes[name], **required, **chosen})
    if any(getattr(settings, key) != value for key, value in required.items()):
        raise ModelError(f"--prior needs the prior's own {listing(required)}.", "Leave out --bands and such settings.")
    return Recipe(family, settings, prior)


def _required_by(prior: Model, family: Family) -> dict[str, Any]:
    """Return the settings that the prior dictates, or raise an error if it cannot serve this family."""
    if not isinstance(prior, Model):
        raise SettingsError(f"The prior is a {type(prior).__name__}, not a model.", "Open it with load_model.")
    if family.prior_settings is None:
        takers = [name for name, each in recipe_names().items() if each.prior_settings]
        raise ModelError(f"--prior needs one of the recipes {listing(takers)}.", "Leave out --recipe.")
    return family.prior_settings(prior)


def recipe_from_keywords(
    name: str | None, prior: Model | None, network: NetworkFactory | None, keywords: Mapping[str, Any]
) -> Recipe:
    """Return the recipe for the arguments of `train` or `evaluate`.

    Unlike in `choose_recipe`, ``classifier`` may be a scikit-learn estimator, and ``network`` a factory of modules.
    """
    if _is_estimator(name):
        raise SettingsError(
            "A pipeline on epochs can be evaluated, but not stored without pickle, so `train` does not take it.",
            "Give it to `evaluate`. To train, choose a recipe with the same features, and give classifier=.",
        )
    chosen = dict(keywords)
    own = None
    if not isinstance(chosen.get("classifier"), str):
        own = chosen.pop("classifier", None)
    if sum(each is not None for each in (own, network, prior)) > 1:
        raise SettingsError("A classifier of your own, a network and a prior exclude each other.", "Give only one.")
    if network is not None:
        recipe = choose_recipe({"recipe": name or _RECIPE_FOR_OWN_NETWORKS, **chosen})
        return _with_network(recipe, network)
    recipe = choose_recipe({"recipe": DEFAULT_RECIPE if name is None else name, **chosen}, prior)
    return recipe if own is None else _with_classifier(recipe, own)


def recipes_to_evaluate(
    asked: Any, prior: Model | None, network: NetworkFactory | None, keywords: Mapping[str, Any]
) -> list[Recipe]:
    """Return the recipes for the arguments of `evaluate`, each with a name of its own.

    ``asked`` is a recipe's name or a pipeline, or several of those in a list, or in a mapping that names them.
    """
    if isinstance(asked, Mapping):
        named = [(str(name), each) for name, each in asked.items()]
    elif isinstance(asked, Iterable) and not isinstance(asked, str) and not _is_estimator(asked):
        named = [("", each) for each in asked]
    else:
        named = [("", asked)]
    recipes: dict[str, Recipe] = {}
    for name, each in named:
        if _is_estimator(each):
            recipe = _pipeline_recipe(each, keywords)
        else:
            recipe = recipe_from_keywords(each, prior, network, keywords)
        name = name or recipe.name
        if name in recipes and recipe.is_pipeline:
            name = f"{name} ({len(recipes) + 1})"
        recipes.setdefault(name, recipe if name == recipe.name else replace(recipe, own_name=name))
    has_own_part = prior is not None or network is not None or "classifier" in keywords
    if has_own_part and recipes and all(recipe.is_pipeline for recipe in recipes.values()):
        raise SettingsError("A pipeline takes no classifier, network or prior.", "Leave those out, or add a recipe.")
    return list(recipes.values())


def _is_estimator(given: Any) -> bool:
    return hasattr(given, "fit")


def _pipeline_recipe(pipeline: Any, keywords: Mapping[str, Any]) -> Recipe:
    """Return the recipe that gives filtered windows to the user's pipeline, which is named after its steps."""
    chosen = {key: value for key, value in keywords.items() if key != "classifier"}
    settings = parse_settings({"recipe": PIPELINE, **_PIPELINE_FAMILY.recipes[PIPELINE], **chosen})
    recipe = _with_classifier(Recipe(_PIPELINE_FAMILY, settings), pipeline)
    steps = [step for _, step in getattr(pipeline, "steps", [("", pipeline)])]
    return replace(recipe, own_name="+".join(type(step).__name__ for step in steps if _is_estimator(step)))


def _with_classifier(recipe: Recipe, classifier: Any) -> Recipe:
    """Return the recipe with a clone of the user's classifier, in which every unset ``random_state`` is the seed."""
    if isinstance(classifier, type) or not hasattr(classifier, "__sklearn_tags__") or not is_classifier(classifier):
        raise SettingsError(
            f"{classifier!r} is not a scikit-learn classifier.",
            "Give an instance, as in classifier=SVC(), or a pipeline that ends in one. "
            "A factory of a PyTorch module goes in network=.",
        )
    own = clone(classifier)
    unseeded = [key for key, value in own.get_params().items() if key.endswith("random_state") and value is None]
    own.set_params(**dict.fromkeys(unseeded, recipe.settings.seed))
    return replace(recipe, own_classifier=own, own_name=f"{recipe.name}+{type(own).__name__}")


def _with_network(recipe: Recipe, factory: NetworkFactory) -> Recipe:
    """Return the recipe with the user's network in place of its own."""
    is_built_module = hasattr(factory, "state_dict") and not isinstance(factory, type)
    if not callable(factory) or is_built_module:
        raise SettingsError(
            "network= takes a factory, since each fold needs a new module.",
            "Give a function or class that takes (channels, samples, classes) and returns a torch.nn.Module.",
        )
    if recipe.family is not recipe_names()[_RECIPE_FOR_OWN_NETWORKS]:
        raise SettingsError(f"A network takes samples, which {recipe.name} does not give.", "Leave out the recipe.")
    settings = recipe.settings
    network = OwnNetwork(factory, settings.learning_rate, settings.epochs, settings.patience, settings.seed)
    return replace(recipe, own_classifier=network, own_name="own-network")
