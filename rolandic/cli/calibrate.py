from pathlib import Path
from typing import Annotated

from rolandic.cli.dashboard import open_site
from rolandic.cli.headset import BoardFlags, stream_name, streaming
from rolandic.cli.options import BrokerFlags, OutputModel, SourceFlags, StreamName, WebFlags, option
from rolandic.cli.training_options import RecipeName, TrainingFlags
from rolandic.errors import SettingsError

_TRIALS = 10
_TRIALS_WITH_PRIOR = 8
_SHORTEST_IDLE_S = 25


def command(
    output: OutputModel,
    source: SourceFlags,
    web: WebFlags,
    training: TrainingFlags,
    broker_flags: BrokerFlags,
    board_flags: BoardFlags,
    stream: StreamName = None,
    recipe: RecipeName = None,
    trials: Annotated[
        int | None, option("--trials", "Trials of each class: 10, or 8 with --prior.", "N", min=4, max=500)
    ] = None,
    imagery: Annotated[
        float, option("--imagery", "How long to imagine in each trial.", "SECONDS", min=1.5, max=20)
    ] = 4.0,
    rest: Annotated[float, option("--rest", "How long to rest after it.", "SECONDS", min=0.5, max=60)] = 3.0,
    recording: Annotated[
        Path | None, option("--recording", "Where to save the EEG; default: beside the model.", "FILE")
    ] = None,
    seed_cues: Annotated[int | None, option("--cue-seed", "Fix the order of the cues.", "N")] = None,
    idle_s: Annotated[
        float, option("--idle-seconds", "How long to do nothing, for the threshold; 0 skips it.", "N", min=0, max=3600)
    ] = 65.0,
) -> None:
    """Lead through a calibration in the browser, train a model, and play with it."""
    from rolandic.cli.shutdown import run_async, run_until_stopped
    from rolandic.decoder.model_file import require_model_place
    from rolandic.recordings.formats.brainvision_writer import header_path
    from rolandic.session.calibration import Calibration
    from rolandic.session.protocol import Protocol, Task, choose_classes
    from rolandic.session.run import Setup
    from rolandic.web.session_page import serve_session

    options = source.parse()
    prior = training.load_prior()
    board = board_flags.parse()
    if 0 < idle_s < _SHORTEST_IDLE_S:
        raise SettingsError(f"{idle_s:g} s of idling set no threshold.", f"Give {_SHORTEST_IDLE_S} or more, or 0.")
    require_model_place(output)
    chosen = training.parse(recipe, options, prior)
    classes = choose_classes(options, prior, chosen.settings.switch)
    protocol = Protocol(
        output=output,
        recording=header_path(recording) if recording else None,
        task=Task(classes, trials or (_TRIALS_WITH_PRIOR if prior else _TRIALS)),
        imagery_s=imagery,
        rest_s=rest,
        idle_s=idle_s,
        seed=seed_cues,
        recipe=chosen,
        tune=training.tune,
        may_choose=not options.classes,
    )
    setup = Setup(stream_name(board, stream) if board else stream, options, board.doubt if board else None)
    broker = broker_flags.parse() if broker_flags.broker else None
    with streaming(board, stream):
        session = serve_session(open_site(web), setup, lambda stage: Calibration(stage, protocol, broker))
        run_async(lambda stopping: run_until_stopped(stopping, session))
