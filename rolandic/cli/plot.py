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


def command(
    inputs: Inputs,
    output: Annotated[Path, Option("-o", "--output", metavar="DIR", help="The folder for the pictures.")] = Path(
        "plots"
    ),
    interactive: Annotated[bool, option("--interactive", "Open a recording in MNE's browser.")] = False,
) -> None:
    """Draw a recording's traces, spectra and ERD/ERS, or what a model file has learned."""
    import zipfile

    from rolandic.decoder.model_file import is_builtin, load_model
    from rolandic.report.model_figures import model_figures
    from rolandic.report.recording_figures import browse, recording_figures

    file, *others = inputs.files or [Path()]
    if not others and (is_builtin(file) or file.suffix == ".rolandic" or zipfile.is_zipfile(file)):
        if interactive:
            raise SettingsError("--interactive browses recordings, not models.", "Leave it out.")
        return _save(model_figures(load_model(file)), output, file.name)
    for recording in inputs.load(inputs.source.parse(), "TE"):
        if not interactive:
            _save(recording_figures(recording), output, recording.name)
        elif sys.platform == "linux" and not {"DISPLAY", "WAYLAND_DISPLAY", "MPLBACKEND"} & set(os.environ):
            raise SettingsError("There is no display for the browser.", "Leave out --interactive to write pictures.")
        else:
            browse(recording)


def _save(figures: Iterable[tuple[str, Any]], folder: Path, source: str) -> None:
    from rolandic.report.style import as_png
    from rolandic.utils.files import write_atomically

    stem = Path(re.sub(r"[/:]", "-", source)).stem
    for name, figure in figures:
        write_atomically(path := folder / f"{stem}-{name}.png", as_png(figure))
        show(str(path))
