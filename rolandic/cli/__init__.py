"""The command line. Each command imports its libraries only when it runs, so that --help is instant."""

import os
import sys
from typing import Annotated

import typer

from rolandic import __version__
from rolandic.cli import (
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
    schema,
    serve,
    streams,
    train,
)
from rolandic.cli.option_groups import with_groups
from rolandic.cli.options import ListsRecipes
from rolandic.cli.terminal import start_logging, tell
from rolandic.errors import RolandicError

app = typer.Typer(
    help="A real-time motor-imagery brain-computer interface: EEG in over LSL, decisions out over MQTT.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
)

for _module in (
    demo,
    inspect,
    train,
    predict,
    evaluate,
    plot,
    replay,
    headset,
    serve,
    listen,
    forward,
    streams,
    dashboard,
    calibrate,
    practice,
    record,
    schema,
):
    _kind = ListsRecipes if _module in (train, evaluate, calibrate) else None
    app.command(_module.__name__.rpartition(".")[2], cls=_kind)(with_groups(_module.command))


def _show_version(asked: bool) -> None:
    if asked:
        print(f"rolandic {__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[bool, typer.Option("--version", callback=_show_version, help="Show the version.")] = False,
) -> None:
    start_logging()


def main() -> None:
    # The matrices are small, so further BLAS threads only add latency. This must precede NumPy's import.
    for name in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"):
        os.environ.setdefault(name, "1")
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    try:
        app(prog_name="rolandic")
    except RolandicError as error:
        tell(f"error: {error.cause}")
        tell(error.remedy)
        sys.exit(2)
