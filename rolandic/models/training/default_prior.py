"""Makes the built-in model the prior of a training, wherever it suits and no other prior is given."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from typing import NamedTuple

from rolandic.decoder.model import Model
from rolandic.decoder.model_file import BUILTIN_FILE, load_model
from rolandic.eeg.channels import motor_side
from rolandic.models.data.inputs import LARGEST_TANGENT_SIZE
from rolandic.models.data.plan import Plan
from rolandic.models.recipes.family import Recipe
from rolandic.models.training import splits
from rolandic.recordings.recording import Recording


class PriorChoice(NamedTuple):
    """A recipe whose prior is settled, and a phrase that says which it is or why there is none."""

    recipe: Recipe
    #: Empty for a recipe that takes no prior.
    description: str
    #: Whether the built-in model was left out only because it was made from this person.
    is_withheld: bool = False


def choose_prior(recipe: Recipe, recordings: Sequence[Recording]) -> PriorChoice:
    """Return the recipe with the built-in model as its prior, or else with the setting ``builtin_prior`` turned off.

    A recipe that has a prior, or can take none, stays as it is. So choosing again, for a fold, changes nothing.
    """
    if recipe.prior is not None:
        return PriorChoice(recipe, recipe.prior.name)
    if recipe.family.prior_settings is None or recipe.is_population or recipe.own_classifier is not None:
        return PriorChoice(recipe, "")
    if not recipe.settings.builtin_prior:
        return PriorChoice(recipe, "none")

    builtin = _builtin()
    without = recipe.with_settings(builtin_prior=False)
    if misfit := _misfit(builtin, recipe.plan_for(recordings)):
        return PriorChoice(without, f"none, because the built-in model {misfit}")
    if any(splits.knows_person(builtin, recording) for recording in recordings):
        return PriorChoice(without, "none, because the built-in model was made from this person", is_withheld=True)
    return PriorChoice(replace(recipe, prior=builtin), "the built-in model; --no-prior leaves it out")


@cache
def _builtin() -> Model:
    """Load the package's own model, even where a file named ``builtin`` stands in for it on the command line."""
    return load_model(BUILTIN_FILE)


def _misfit(builtin: Model, plan: Plan) -> str | None:
    """Return why the built-in model cannot be this plan's prior, as the end of a sentence, or None if it can."""
    shared = [name for name in plan.channels if name in builtin.channels]
    if not set(builtin.classes) <= set(plan.classes):
        return "knows only left against right"
    if not {"left", "right"} <= set(map(motor_side, shared)):
        return "needs a named electrode over each motor cortex, such as C3 and C4"
    if plan.settings.bands_hz != builtin.manifest.bands_hz:
        return "has other bands"
    if len(plan.channels) * plan.delays > LARGEST_TANGENT_SIZE:
        delayed_copies = ", counting their delayed copies" if plan.delays > 1 else ""
        return f"serves at most {LARGEST_TANGENT_SIZE} channels{delayed_copies}"
    return None
