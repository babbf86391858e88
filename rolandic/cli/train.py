"""`rolandic train`: trains a model on recordings, prints how well it does, and saves it."""

from math import inf
from typing import TYPE_CHECKING, Annotated

from rolandic.cli.inputs import Inputs
from rolandic.cli.model_description import describe_accuracy
from rolandic.cli.options import OutputModel, option
from rolandic.cli.terminal import show, tell
from rolandic.cli.training_options import IdleFiles, RecipeName, TrainingFlags
from rolandic.errors import ModelError
from rolandic.utils.text import listing

if TYPE_CHECKING:
    from rolandic.decoder.manifest import Manifest
    from rolandic.models.training.commands.control import Control
    from rolandic.models.training.commands.counting import CommandCount
    from rolandic.models.training.train import Training

EXAMPLES = {
    "Train on two runs of your own": "rolandic train run1.edf run2.edf -o me.rolandic",
    "Say which marker is which class": "rolandic train run1.xdf --classes 2=left,3=right -o me.rolandic",
    "Train on a public dataset": "rolandic train --dataset physionet --subjects 7 -o s7.rolandic",
}

_MOST_RECORDINGS_LISTED = 6


def command(
    inputs: Inputs,
    output: OutputModel,
    training: TrainingFlags,
    recipe: RecipeName = None,
    idle: IdleFiles = None,
    min_accuracy: Annotated[
        float, option("--min-accuracy", "Fail, and save nothing, if the accuracy is below this.", "SHARE", min=0, max=1)
    ] = 0.0,
) -> None:
    """Train a model on recordings, and score it on held-out trials."""
    from rolandic.decoder.model_file import require_model_place, save_model
    from rolandic.models.data.plan import without_unused_channels
    from rolandic.models.training.answer_outlook import describe_answers
    from rolandic.models.training.data_warnings import doubts_about
    from rolandic.models.training.train import run_training

    options = inputs.source.parse()
    prior = training.load_prior()
    chosen = training.parse(recipe, options, prior)
    require_model_place(output)
    # The full recordings get no name, so that the memory of their unused channels is freed.
    recordings = without_unused_channels(list(inputs.load(options, "T")), chosen.settings)
    for doubt in doubts_about(recordings, chosen.settings):
        tell(f"warning: {doubt}")
    idling = inputs.load_idle(idle, options)

    names = [recording.name for recording in recordings]
    tell(f"Training {chosen.name} on {listing(names, _MOST_RECORDINGS_LISTED)}.")
    result = run_training(recordings, chosen, training.tune, show_progress=True, idle=idling)
    tuned = list(chosen.family.search_space(chosen.settings)) if training.tune else []
    _describe_model(result, tuned)
    _describe_commands(result.control, result.model.manifest)
    show(f"questions   {describe_answers(result.model.manifest, result.held_prompts)}")

    validation = result.model.manifest.validation
    if validation and validation.accuracy < min_accuracy:
        raise ModelError(
            f"The accuracy, {validation.accuracy:.3f}, is below --min-accuracy {min_accuracy:g}, so nothing was saved.",
            "Record more trials, or try another recipe.",
        )
    save_model(result.model, output)
    show(f"saved       {output}")


def _describe_model(result: "Training", tuned: list[str]) -> None:
    """Print what was trained, which trials were left out, and the accuracy. ``tuned`` names the searched settings."""
    manifest = result.model.manifest
    note = " on simulated EEG, which is no evidence of accuracy" if manifest.simulated else ""
    show(f"recipe      {manifest.recipe}{note}")
    if tuned:
        choices = [f"{name} = {manifest.settings[name]}" for name in tuned]
        show(f"tuned       {listing(choices)}")
    if result.prior:
        show(f"prior       {result.prior}")
    show(f"classes     {listing(manifest.classes)}")
    show(f"channels    {len(manifest.channels)} at {manifest.timing.rate_hz:g} Hz: {listing(manifest.channels)}")

    dropped = result.rejections
    limit = f"over {dropped.limit_uv:.0f} µV" if dropped.limit_uv < inf else "for amplitude"
    show(
        f"dropped     {dropped.loud} trials {limit}, {dropped.unclean} with no clean window, "
        f"{dropped.marked} marked as rejected"
    )
    if dropped.unusable:
        tell(f"warning: Not used, for having no good window: {listing(dropped.unusable)}. Look with `rolandic plot`.")

    score = manifest.validation
    if score:
        show(f"accuracy    {describe_accuracy(score)}")
        if score.accuracy <= score.chance_threshold:
            tell("warning: This model is no better than chance. More trials may help.")


def _describe_commands(control: "Control", manifest: "Manifest") -> None:
    """Print the commands on held-out trials, how their limits were set, and whether a switch would work better."""
    from rolandic.models.training.commands.mode_selection import switch_serves_better

    rule = control.rule
    count = control.count
    as_switch = control.as_switch
    show(f"commands    {_outcomes(count)}, on those held-out trials")
    if rule.false_per_minute is None:
        show(f"threshold   {rule.threshold:.2f}, a default: the recordings have no rest to set it by")
    elif rule.from_idle:
        show(f"threshold   {rule.threshold:.2f}; {rule.false_per_minute:.1f} false commands a minute of idling")
    else:
        show(
            f"threshold   {rule.threshold:.2f}; {rule.false_per_minute:.1f} false commands a minute of the pauses "
            "between trials. Idling can give more: set it with --idle"
        )
    if len(manifest.command_names) > 1:
        show(f"certainty   {rule.certainty:.2f} of the evidence must be for one class; --wrong-commands changes it")
    if as_switch and switch_serves_better(count, as_switch.count):
        show(f"advice      one button would serve better. --switch gives {_outcomes(as_switch.count)}")
    elif as_switch and manifest.confuses_all_commands:
        show(f"advice      try one button. --switch gives {_outcomes(as_switch.count)}")
    if warning := manifest.warning_about_commands():
        tell(f"warning: {warning}")


def _outcomes(count: "CommandCount") -> str:
    """Return the numbers of hits, wrong commands and false commands, as a phrase."""
    hit_share = count.hits / max(1, count.trials)
    seconds = count.seconds_to_command
    delay = "" if seconds is None else f" after {seconds:.1f} s"
    return (
        f"{count.hits} hits of {count.trials} ({hit_share:.0%}){delay}, {count.wrong} wrong, "
        f"{count.false} false in {count.rest_s / 60:.1f} minutes between them"
    )
