from typing import TYPE_CHECKING, Annotated

from rolandic.cli.inputs import Inputs
from rolandic.cli.options import OutputModel, option
from rolandic.cli.terminal import show, tell
from rolandic.cli.training_options import IdleFiles, RecipeName, TrainingFlags
from rolandic.errors import ModelError
from rolandic.utils.text import listing

if TYPE_CHECKING:
    from rolandic.models.training.commands.counting import CommandCount
    from rolandic.models.training.commands.threshold import Control
    from rolandic.models.training.train import Training


def command(
    inputs: Inputs,
    output: OutputModel,
    training: TrainingFlags,
    recipe: RecipeName = None,
    idle: IdleFiles = None,
    min_accuracy: Annotated[
        float, option("--min-accuracy", "Save no model that scores less.", "SHARE", min=0, max=1)
    ] = 0.0,
) -> None:
    """Train a model on recordings, and score it on trials that it has not seen."""
    from rolandic.decoder.model_file import require_model_place, save_model
    from rolandic.models.data.plan import without_unused_channels
    from rolandic.models.training.data_warnings import doubts_about
    from rolandic.models.training.train import run_training

    options = inputs.source.parse()
    prior = training.load_prior()
    chosen = training.parse(recipe, options, prior)
    require_model_place(output)
    recordings = without_unused_channels(list(inputs.load(options, "T")), chosen.settings)
    for doubt in doubts_about(recordings, chosen.settings):
        tell(f"warning: {doubt}")
    idling = inputs.load_idle(idle, options)
    tell(f"Training {chosen.name} on {listing((each.name for each in recordings), 6)}.")
    result = run_training(recordings, chosen, training.tune, show_progress=True, idle=idling)
    describe(result, list(chosen.family.search_space(chosen.settings)) if training.tune else [])
    validation = result.model.manifest.validation
    if validation and validation.accuracy < min_accuracy:
        raise ModelError(
            f"The accuracy, {validation.accuracy:.3f}, is below --min-accuracy {min_accuracy:g}, so nothing was saved.",
            "Record more trials, or try --prior or another recipe.",
        )
    save_model(result.model, output)
    show(f"saved       {output}")


def describe(result: "Training", searched: list[str]) -> None:
    manifest = result.model.manifest
    dropped = result.rejections
    show(
        f"recipe      {manifest.recipe}"
        f"{' on simulated EEG, which is no evidence of accuracy' if manifest.simulated else ''}"
    )
    if searched:
        show(f"tuned       {listing(f'{name} = {manifest.settings[name]}' for name in searched)}")
    show(f"classes     {listing(manifest.classes)}")
    show(f"channels    {len(manifest.channels)} at {manifest.timing.rate_hz:g} Hz: {listing(manifest.channels)}")
    limit = f"over {dropped.limit_uv:.0f} µV" if dropped.limit_uv < float("inf") else "for amplitude"
    show(
        f"dropped     {dropped.loud} trials {limit}, {dropped.unclean} with no clean window, "
        f"{dropped.marked} marked as rejected"
    )
    if dropped.unusable:
        tell(f"warning: Not used, for having no good window: {listing(dropped.unusable)}. Look with `rolandic plot`.")
    if score := manifest.validation:
        show(
            f"accuracy    {score.accuracy:.3f} on {score.trials} trials, {score.protocol}; "
            f"chance is {score.chance:.3f}, "
            f"and guessing reaches up to {score.chance_threshold:.3f}"
        )
        if score.accuracy <= score.chance_threshold:
            tell("warning: This model is no better than chance. More trials or --prior may help.")
    _describe_commands(result.control)


def _describe_commands(control: "Control") -> None:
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
    if as_switch and switch_serves_better(count, as_switch.count):
        show(f"advice      one button would serve better. --switch gives {_outcomes(as_switch.count)}")


def _outcomes(count: "CommandCount") -> str:
    trials = max(1, count.trials)
    seconds = count.seconds_to_command
    return (
        f"{count.hits} hits of {count.trials} ({count.hits / trials:.0%})"
        f"{'' if seconds is None else f' after {seconds:.1f} s'}, {count.wrong} wrong, "
        f"{count.false} false in {count.rest_s / 60:.1f} minutes between them"
    )
