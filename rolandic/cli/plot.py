"""`rolandic plot`: saves figures of a recording or a model, or opens a recording in MNE's browser."""

import os
import re
import sys
from collections.abc import Iterable
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from rolandic.cli.inputs import Inputs
from rolandic.cli.options import option
from rolandic.cli.terminal import show
from rolandic.errors import SettingsError

EXAMPLES = {
    "Save the figures of a recording in the folder plots": "rolandic plot run1.edf",
    "Save the figures of a model in another folder": "rolandic plot me.rolandic -o figures",
}

OutputFolder = Annotated[Path, Option("-o", "--output", metavar="DIR", help="The folder to save the figures in.")]


def command(
    inputs: Inputs,
    output: OutputFolder = Path("plots"),
    interactive: Annotated[bool, option("--interactive", "Open a recording in MNE's browser instead.")] = False,
) -> None:
    """Draw figures of a recording or a model.

    For a recording these are its traces, spectra and ERD/ERS. For a model file they show what it has learned.
    """
    from rolandic.decoder.model_file import is_model, load_model
    from rolandic.report.model_figures import model_figures
    from rolandic.report.recording_figures import browse, recording_figures

    files = inputs.files or []
    if len(files) == 1 and is_model(files[0]):
        if interactive:
            raise SettingsError("--interactive browses recordings, not models.", "Leave it out.")
        _save(model_figures(load_model(files[0])), output, files[0].name)
        return
    for recording in inputs.load(inputs.source.parse(), "TE"):
        if not interactive:
            _save(recording_figures(recording), output, recording.name)
        elif _has_display():
            browse(recording)
        else:
            raise SettingsError("There is no display for the browser.", "Leave out --interactive to write pictures.")


def _has_display() -> bool:
    """Tell whether a window can be opened. A user who has chosen Matplotlib's backend is taken to know."""
    if sys.platform == "linux":
        return any(name in os.environ for name in ("DISPLAY", "WAYLAND_DISPLAY", "MPLBACKEND"))
    return True


def _save(figures: Iterable[tuple[str, Any]], folder: Path, source: str) -> None:
    """Save each named figure as <source>-<name>.png, and print its path."""
    from rolandic.report.style import as_png
    from rolandic.utils.files import write_atomically

    stem = Path(re.sub(r"[/:]", "-", source)).stem
    for name, figure in figures:
        path = folder / f"{stem}-{name}.png"
        write_atomically(path, as_png(figure))
        show(str(path))
