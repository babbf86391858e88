import os
import sys
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from rolandic.cli.options import SourceFlags, option
from rolandic.cli.terminal import show, warn
from rolandic.errors import SettingsError


def command(
    file: Annotated[Path, Argument(metavar="FILE|MODEL", help="A recording or a model.")],
    source: SourceFlags,
    output: Annotated[Path, Option("-o", "--output", metavar="DIR", help="The folder for the pictures.")] = Path(
        "plots"
    ),
    interactive: Annotated[bool, option("--interactive", "Open a recording in MNE's browser.")] = False,
) -> None:
    """Draw a recording's traces, spectra and ERD/ERS, or what a model has learned."""
    import zipfile

    from rolandic.decoder.modelfile import load_model
    from rolandic.files import write_atomically
    from rolandic.recordings.reading import read_file
    from rolandic.report.model_figures import model_figures
    from rolandic.report.recording_figures import browse, recording_figures
    from rolandic.report.style import as_png

    if file.suffix == ".rolandic" or zipfile.is_zipfile(file):
        if interactive:
            raise SettingsError("--interactive browses recordings, not models.", "Leave it out.")
        figures = model_figures(load_model(file))
    else:
        recording = read_file(file, source.parse())
        warn(recording.name, recording.warnings)
        if interactive:
            if sys.platform == "linux" and not {"DISPLAY", "WAYLAND_DISPLAY", "MPLBACKEND"} & set(os.environ):
                raise SettingsError(
                    "There is no display for the browser.", "Leave out --interactive to write pictures."
                )
            browse(recording)
            return
        figures = recording_figures(recording)
    for name, figure in figures:
        path = output / f"{file.stem}-{name}.png"
        write_atomically(path, as_png(figure))
        show(str(path))
