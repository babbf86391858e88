"""`rolandic practice`: the practice game in the browser, with a model that already exists."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from rolandic.cli.headset import BoardFlags, session_setup, streaming
from rolandic.cli.options import BrokerFlags, ModelPath, SourceFlags, StreamName, WebFlags, option
from rolandic.errors import SettingsError

if TYPE_CHECKING:
    from rolandic.session.stage import Stage

EXAMPLES = {
    "Practise with your own model": "rolandic practice me.rolandic",
    "Start from the built-in model, without a calibration": "rolandic practice builtin -o me.rolandic",
}

_OUTPUT_HELP = "Where to save a retrained model; default: MODEL itself, or mine.rolandic for builtin."


def command(
    model_path: ModelPath,
    source: SourceFlags,
    web: WebFlags,
    broker_flags: BrokerFlags,
    board_flags: BoardFlags,
    stream: StreamName = None,
    output: Annotated[Path | None, Option("-o", "--output", metavar="MODEL", help=_OUTPUT_HELP)] = None,
    sessions: Annotated[
        Path | None,
        option("--sessions", "The folder to record the sessions in; default: beside the retrained model.", "DIR"),
    ] = None,
) -> None:
    """Practise in a game in the browser, and retrain your model.

    Each game is recorded. The page shows your progress, and offers to retrain the model on those recordings.
    """
    from rolandic.cli.shutdown import run_until_signal
    from rolandic.decoder.model_file import load_model, require_model_place
    from rolandic.session.host import Session
    from rolandic.session.personal_model import successor_of
    from rolandic.session.practice.flow import Practice
    from rolandic.web.page import Page

    if source.classes:
        raise SettingsError("The game is played with the model's own classes.", "Leave out --classes.")
    model = load_model(model_path)
    board = board_flags.parse()
    target = output or successor_of(model_path)
    require_model_place(target)
    options = source.parse().remembering(model.manifest.corrections, model.channels)
    setup = session_setup(board, stream, options)
    broker = broker_flags.parse() if broker_flags.broker else None

    def open_practice(stage: "Stage") -> Session:
        return Session(setup, Practice(stage, model, model_path, target, sessions, broker))

    with streaming(board, stream):
        page = Page(web.open_site(), "practice")
        page.host_only("practice", open_practice)
        run_until_signal(page.run())
