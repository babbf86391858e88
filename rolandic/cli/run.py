"""`rolandic run`: daily use, with one command and one page."""

from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer

from rolandic.cli.forward import OutputFlags
from rolandic.cli.headset import BoardFlags, BoardStreamName
from rolandic.cli.help_layout import Heading
from rolandic.cli.options import (
    BrokerFlags,
    LiveSourceFlags,
    ModelPath,
    NoBrowser,
    PagePort,
    PageToken,
    WebFlags,
    option,
)
from rolandic.cli.remembered import HEADSET_OPTIONS, Options, as_arguments, as_group, file_beside, recall, remember
from rolandic.cli.serve import JsonLogs, ServeFlags
from rolandic.cli.terminal import start_logging, tell
from rolandic.utils.text import listing, shell_words

EXAMPLES = {
    "Use your model as you did last time": "rolandic run me.rolandic",
    "Hold other keys, from now on": "rolandic run me.rolandic --keys left=a,right=d --hold",
    "Read a board, and press no keys": "rolandic run me.rolandic --board cyton --serial-port COM3 --keys none",
}

_page_option = partial(option, heading=Heading.PAGE)
# This names a file that must be new, so it can serve only once.
_NEVER_REMEMBERED = ("learn_output",)


@dataclass
class RunFlags:
    """The options of `run` that no other command has under the same name and meaning."""

    name: BoardStreamName = None
    port: PagePort = None
    page_bind: Annotated[
        str, _page_option("--page-bind", "The page's address. Except on loopback, it needs a token.", "ADDRESS")
    ] = "127.0.0.1"


OPTION_GROUPS = (BoardFlags, RunFlags, ServeFlags, LiveSourceFlags, BrokerFlags, OutputFlags)


def command(
    context: typer.Context,
    model_path: ModelPath,
    board_flags: BoardFlags,
    run_flags: RunFlags,
    serve_flags: ServeFlags,
    source: LiveSourceFlags,
    broker_flags: BrokerFlags,
    output_flags: OutputFlags,
    token: PageToken = None,
    no_browser: NoBrowser = False,
    forget: Annotated[bool, option("--forget", "Forget the remembered options, and use only those given now.")] = False,
    json_logs: JsonLogs = False,
) -> None:
    """Start the headset, the decoder, the keys and the page, for daily use.

    It takes the options of `headset`, `serve` and `forward`, and remembers them beside the model, so that the next day
    needs none. Without --keys, --answers or --osc, commands press the arrow keys and a switch presses the space bar;
    --keys none presses nothing. A part that dies is started again.
    """
    from rolandic.cli.run_system import System
    from rolandic.cli.shutdown import run_until_signal
    from rolandic.decoder.model_file import load_model

    start_logging(json_logs)
    model = load_model(model_path)
    file = file_beside(model_path)
    remembered = {} if forget else recall(file, OPTION_GROUPS)
    values: Options = {}
    for group in (board_flags, run_flags, serve_flags, source, broker_flags, output_flags):
        values |= vars(group)
    typed = _from_source(context, values, "COMMANDLINE")
    outdated = _outdated_by(typed, remembered)
    kept = {name: value for name, value in remembered.items() if name not in (*outdated, *typed)}
    if kept:
        tell(f"Remembered in {file}: {shell_words(*as_arguments(kept, *OPTION_GROUPS))}")
    if dropped := [name for name in outdated if name not in typed]:
        tell(f"Left out, because they were for another headset: {listing(dropped)}.")
    options = kept | _from_source(context, values, "ENVIRONMENT") | typed
    system = System(model_path, model, options)
    changes = dict.fromkeys(outdated) | typed

    def remember_beside(path: Path, has_signal: bool) -> None:
        """Remember the changes for this model, or all the options for another that the page has made from it."""
        # A mistyped stream or port must not replace the headset that worked.
        left_out = _NEVER_REMEMBERED if has_signal else (*_NEVER_REMEMBERED, *HEADSET_OPTIONS)
        stored = changes if path == model_path else kept | changes
        stored = {name: value for name, value in stored.items() if name not in left_out}
        if stored or forget:
            remember(file_beside(path), stored, afresh=forget and path == model_path)

    page = as_group(options, RunFlags)
    site = WebFlags(page.port, page.page_bind, token, no_browser).open_site()
    # These further signals also stop it cleanly, so that closing the terminal leaves no part running.
    run_until_signal(system.run(site, remember_beside), also_on=("SIGHUP", "SIGQUIT", "SIGBREAK"))


def _from_source(context: Any, values: Options, source: str) -> Options:
    """Return the options that came from the command line, or those from the environment."""
    return {name: value for name, value in values.items() if context.get_parameter_source(name).name == source}


def _outdated_by(typed: Options, remembered: Options) -> list[str]:
    """Return the remembered options that belong to another headset than the one that is named now."""
    has_new_board = "board" in typed and typed["board"] != remembered.get("board")
    # A stream that is named by itself is another program's, so the board is no longer to be read.
    has_new_stream = "stream" in typed and "board" not in typed and typed["stream"] != remembered.get("stream")
    had_headset = "board" in remembered or "stream" in remembered
    if had_headset and (has_new_board or has_new_stream):
        return [name for name in HEADSET_OPTIONS if name in remembered]
    return []
