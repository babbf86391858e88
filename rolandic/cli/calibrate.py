from pathlib import Path
from typing import Annotated

from rolandic.cli.dashboard import open_site
from rolandic.cli.options import (
    BrokerFlags,
    OutputModel,
    RecipeName,
    SourceFlags,
    StreamName,
    TrainingFlags,
    WebFlags,
    option,
)

_TRIALS, _TRIALS_WITH_PRIOR = 20, 8


def command(
    output: OutputModel,
    source: SourceFlags,
    web: WebFlags,
    training: TrainingFlags,
    broker_flags: BrokerFlags,
    stream: StreamName = None,
    recipe: RecipeName = None,
    trials: Annotated[
        int | None, option("--trials", "Trials of each class: 20, or 8 with --prior.", "N", min=4, max=500)
    ] = None,
    imagery: Annotated[
        float, option("--imagery", "How long to imagine in each trial.", "SECONDS", min=1.5, max=20)
    ] = 4.0,
    rest: Annotated[float, option("--rest", "How long to rest after it.", "SECONDS", min=0.5, max=60)] = 3.0,
    recording: Annotated[
        Path | None, option("--recording", "Where to save the EEG; default: beside the model.", "FILE")
    ] = None,
    seed_cues: Annotated[int | None, option("--cue-seed", "Fix the order of the cues.", "N")] = None,
) -> None:
    """Lead through a calibration in the browser, train a model, and try it live."""
    from rolandic.cli.shutdown import run_async, run_until_stopped
    from rolandic.decoder.modelfile import require_model_place
    from rolandic.recordings.brainvision import header_path
    from rolandic.web.calibration import run_calibration
    from rolandic.web.protocol import Protocol, choose_classes

    options, prior = source.parse(), training.load_prior()
    require_model_place(output)
    protocol = Protocol(
        output=output,
        recording=header_path(recording) if recording else None,
        stream=stream,
        source=options,
        classes=choose_classes(options, prior),
        trials_per_class=trials or (_TRIALS_WITH_PRIOR if prior else _TRIALS),
        imagery_s=imagery,
        rest_s=rest,
        seed=seed_cues,
        recipe=training.parse(recipe, options, prior),
        tune=training.tune,
        broker=broker_flags.parse() if broker_flags.broker else None,
    )
    site = open_site(web)
    run_async(lambda stopping: run_until_stopped(stopping, run_calibration(site, protocol)))
