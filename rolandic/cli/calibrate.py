"""`rolandic calibrate`: a calibration in the browser, from the electrode check to a trained model."""

from functools import partial
from pathlib import Path
from typing import Annotated

from rolandic.cli.headset import BoardFlags, session_setup, streaming
from rolandic.cli.help_layout import Heading
from rolandic.cli.options import BrokerFlags, OutputModel, SourceFlags, StreamName, WebFlags, option
from rolandic.cli.training_options import RecipeName, TrainingFlags
from rolandic.eeg.markers import LONGEST_IMAGERY_S
from rolandic.errors import SettingsError

EXAMPLES = {
    "Calibrate on a headset that is streaming over LSL": "rolandic calibrate -o me.rolandic",
    "Read an OpenBCI Cyton directly": "rolandic calibrate --board cyton --serial-port COM3 -o me.rolandic",
    "Choose the classes, and record more trials": "rolandic calibrate --classes hands,feet --trials 20 -o me.rolandic",
}

# The default numbers of trials of each class.
_TRIALS = 10
_TRIALS_WITH_PRIOR = 8
_SHORTEST_IDLE_S = 25

_cue_option = partial(option, heading=Heading.CUES)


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
        int | None,
        _cue_option("--trials", "The trials of each class; default: 10, or 8 with --prior.", "N", min=4, max=500),
    ] = None,
    imagery: Annotated[
        float,
        _cue_option(
            "--imagery", "How long to imagine the movement in each trial.", "SECONDS", min=1.5, max=LONGEST_IMAGERY_S
        ),
    ] = 4.0,
    rest: Annotated[
        float, _cue_option("--rest", "How long to rest after each trial, on average.", "SECONDS", min=0.5, max=60)
    ] = 3.0,
    recording: Annotated[
        Path | None, option("--recording", "Where to save the EEG; default: beside the model.", "FILE")
    ] = None,
    seed_cues: Annotated[int | None, _cue_option("--cue-seed", "A seed that fixes the order of the cues.", "N")] = None,
    idle_s: Annotated[
        float,
        _cue_option(
            "--idle-seconds",
            "How long to record doing nothing, to set the threshold: 25 or more, or 0 to skip it.",
            "N",
            min=0,
            max=3600,
        ),
    ] = 65.0,
) -> None:
    """Record cued trials in the browser, and train your own model.

    The page checks the electrodes, shows the cues, says how well the model works, and lets you try it in a game.
    """
    from rolandic.cli.shutdown import run_until_signal
    from rolandic.decoder.model_file import require_model_place
    from rolandic.recordings.formats.brainvision_writer import header_path
    from rolandic.session.calibration import Calibration
    from rolandic.session.protocol import Protocol, Task, choose_classes, renamed_movements
    from rolandic.web.session_page import serve_session

    options = source.parse()
    prior = training.load_prior()
    board = board_flags.parse()
    if 0 < idle_s < _SHORTEST_IDLE_S:
        raise SettingsError(f"{idle_s:g} s of idling set no threshold.", f"Give {_SHORTEST_IDLE_S} or more, or 0.")
    require_model_place(output)
    chosen = training.parse(recipe, options, prior)
    classes = choose_classes(options, prior, chosen.settings.switch)
    default_trials = _TRIALS_WITH_PRIOR if prior else _TRIALS
    protocol = Protocol(
        output=output,
        recording=header_path(recording) if recording else None,
        task=Task(classes, trials or default_trials),
        imagery_s=imagery,
        rest_s=rest,
        idle_s=idle_s,
        seed=seed_cues,
        recipe=chosen,
        tune=training.tune,
        may_choose=not options.classes,
        renamed_movements=renamed_movements(options.classes or (prior.manifest.markers if prior else {})),
    )
    setup = session_setup(board, stream, options)
    broker = broker_flags.parse() if broker_flags.broker else None
    with streaming(board, stream):
        site = web.open_site()
        run_until_signal(serve_session(site, setup, lambda stage: Calibration(stage, protocol, broker)))
