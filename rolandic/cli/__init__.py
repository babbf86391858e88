"""The `rolandic` command line.

Each command is a module of this package, with a function `command` and a dictionary `EXAMPLES`. The function's
docstring is the command's help, and its first paragraph is the summary in the top-level help. A command imports its
libraries only when it runs, so that --help is instant.
"""

import os
import sys
from typing import Annotated

import typer

from rolandic.cli import (
    ask,
    calibrate,
    dashboard,
    demo,
    evaluate,
    forward,
    headset,
    inspect,
    listen,
    plot,
    practice,
    predict,
    record,
    replay,
    run,
    schema,
    serve,
    streams,
    train,
)
from rolandic.cli.help_layout import GroupedCommands, GroupedOptions, describe_examples
from rolandic.cli.option_groups import with_groups
from rolandic.cli.terminal import start_logging, tell
from rolandic.errors import RolandicError
from rolandic.supervision.lifeline import follow_parent
from rolandic.version import __version__

# The commands' modules, under their headings in the top-level help.
_COMMANDS = {
    "Get started": (demo, calibrate, run, practice),
    "Work with recordings": (inspect, train, predict, evaluate, plot),
    "Work with live streams": (headset, replay, streams, record, serve),
    "Use the decisions": (ask, listen, dashboard, forward, schema),
}
_THREAD_LIMITS = ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")

app = typer.Typer(
    cls=GroupedCommands,
    help="A real-time motor-imagery brain-computer interface: EEG in over LSL, decisions out over MQTT.",
    epilog="Run `rolandic COMMAND --help` for a command's options and examples.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
)


def _add_commands() -> None:
    """Register each module's command under the module's name."""
    for heading, modules in _COMMANDS.items():
        for module in modules:
            name = module.__name__.rpartition(".")[2]
            examples = describe_examples(module.EXAMPLES)
            register = app.command(name, cls=GroupedOptions, epilog=examples, rich_help_panel=heading)
            register(with_groups(module.command))


_add_commands()


def _show_version(asked: bool) -> None:
    if asked:
        print(f"rolandic {__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[bool, typer.Option("--version", callback=_show_version, help="Show the version.")] = False,
) -> None:
    """Prepare for any command. Typer calls this first."""
    start_logging()


def main() -> None:
    """Run the command line. A user's mistake is printed with its cause and its remedy, and exits with code 2."""
    # Use one BLAS thread: on matrices this small, more threads are slower. NumPy reads these when it is imported.
    for name in _THREAD_LIMITS:
        os.environ.setdefault(name, "1")
    follow_parent()
    # Escape a character that the terminal's encoding lacks, instead of failing on it.
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    try:
        app(prog_name="rolandic")
    except RolandicError as error:
        tell(f"error: {error.cause}")
        tell(error.remedy)
        sys.exit(2)
