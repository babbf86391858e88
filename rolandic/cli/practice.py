from pathlib import Path
from typing import Annotated

from typer import Option

from rolandic.cli.dashboard import open_site
from rolandic.cli.headset import BoardFlags, stream_name, streaming
from rolandic.cli.options import BrokerFlags, ModelPath, SourceFlags, StreamName, WebFlags, option
from rolandic.errors import SettingsError

_AFTER_BUILTIN = Path("mine.rolandic")


def command(
    model_path: ModelPath,
    source: SourceFlags,
    web: WebFlags,
    broker_flags: BrokerFlags,
    board_flags: BoardFlags,
    stream: StreamName = None,
    output: Annotated[
        Path | None,
        Option("-o", "--output", metavar="MODEL", help="For a retrained model; default: MODEL, or mine.rolandic."),
    ] = None,
    sessions: Annotated[
        Path | None, option("--sessions", "The folder of the sessions; default: beside that model.", "DIR")
    ] = None,
) -> None:
    """Practise in a game in the browser, follow your progress, and retrain on the sessions."""
    from rolandic.cli.shutdown import run_async, run_until_stopped
    from rolandic.decoder.model_file import is_builtin, load_model, require_model_place
    from rolandic.session.practice.flow import Practice
    from rolandic.session.run import Setup
    from rolandic.web.session_page import serve_session

    if source.classes:
        raise SettingsError("The game is played with the model's own classes.", "Leave out --classes.")
    model = load_model(model_path)
    board = board_flags.parse()
    target = output or (_AFTER_BUILTIN if is_builtin(model_path) else model_path)
    require_model_place(target)
    options = source.parse().remembering(model.manifest.corrections, model.channels)
    setup = Setup(stream_name(board, stream) if board else stream, options, board.doubt if board else None)
    broker = broker_flags.parse() if broker_flags.broker else None
    with streaming(board, stream):
        session = serve_session(
            open_site(web), setup, lambda stage: Practice(stage, model, model_path, target, sessions, broker)
        )
        run_async(lambda stopping: run_until_stopped(stopping, session))
