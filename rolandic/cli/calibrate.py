"""`rolandic calibrate`: a calibration in the browser, from the electrode check to a trained model."""

from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from rolandic.cli.headset import BoardFlags, session_setup, streaming
from rolandic.cli.help_layout import Heading
from rolandic.cli.options import BrokerFlags, OutputModel, SourceFlags, StreamName, WebFlags, option
from rolandic.cli.remembered import HEADSET_OPTIONS, Options, file_beside, remember
from rolandic.cli.training_options import RecipeName, TrainingFlags
from rolandic.eeg.markers import LONGEST_IMAGERY_S
from rolandic.errors import SettingsError
from rolandic.session.defaults import REST_S, USUAL_IDLE_S, USUAL_IMAGERY_S, USUAL_TRIALS

if TYPE_CHECKING:
    from rolandic.session.stage import Stage

EXAMPLES = {
    "Calibrate on a headset that is streaming over LSL": "rolandic calibrate -o me.rolandic",
    "Read an OpenBCI Cyton directly": "rolandic calibrate --board cyton --serial-port COM3 -o me.rolandic",
    "Choose the classes, and record more trials": "rolandic calibrate --classes hands,feet --trials 20 -o me.rolandic",
}

# A prior needs fewer trials of each class than usual.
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
    ] = USUAL_IMAGERY_S,
    rest: Annotated[
        float, _cue_option("--rest", "How long to rest after each trial, on average.", "SECONDS", min=0.5, max=60)
    ] = REST_S,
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
    ] = USUAL_IDLE_S,
) -> None:
    """Record cued trials in the browser, and train your own model.

    The page checks the electrodes, shows the cues, says how well the model works, and lets you try it in a game.
    An existing model is replaced only if you choose the new one. The headset is remembered for `rolandic run`.
    """
    from rolandic.cli.shutdown import run_until_signal
    from rolandic.decoder.model_file import require_model_place
    from rolandic.recordings.formats.brainvision_writer import header_path
    from rolandic.session.calibration import Calibration
    from rolandic.session.host import Session
    from rolandic.session.protocol import Protocol, Task, choose_classes, renamed_movements
    from rolandic.web.page import Page

    options = source.parse()
    prior = training.load_prior()
    board = board_flags.parse()
    if 0 < idle_s < _SHORTEST_IDLE_S:
        raise SettingsError(f"{idle_s:g} s of idling set no threshold.", f"Give {_SHORTEST_IDLE_S} or more, or 0.")
    require_model_place(output)
    chosen = training.parse(recipe, options, prior)
    classes = choose_classes(options, prior, chosen.settings.switch)
    default_trials = _TRIALS_WITH_PRIOR if prior else USUAL_TRIALS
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

    def remember_headset(reading_options: Options) -> None:
        given = {name: value for name, value in vars(board_flags).items() if value}
        if board:
            # The board's stream may be chosen by another selector, but it is made under its name.
            reading_options = reading_options | {"stream": stream}
        remember(file_beside(output), dict.fromkeys(HEADSET_OPTIONS) | given | reading_options)

    def open_calibration(stage: "Stage") -> Session:
        return Session(setup, Calibration(stage, protocol, broker, remember_headset))

    with streaming(board, stream):
        page = Page(web.open_site(), "calibration")
        page.host_only("calibration", open_calibration)
        run_until_signal(page.run())
