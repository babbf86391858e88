"""`rolandic demo`: chooses the demo's data, and isolates it from the user's own settings and network."""

import shutil
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated

from rolandic.cli.options import DataFolder, NoBrowser, WebFlags, option
from rolandic.cli.terminal import tell
from rolandic.errors import NetworkError

EXAMPLES = {
    "Watch the decisions on the page": "rolandic demo",
    "Run ten times faster, in the terminal alone": "rolandic demo --speed 10 --no-browser",
    "Steer a simulated person with the arrow keys": "rolandic demo --steer",
    "Ask a simulated person questions": "rolandic demo --ask",
}

# In these PhysioNet runs, the subject imagines moving the left or the right fist.
_SUBJECT = 7
_TRAINING_RUNS = (4, 8)
_LIVE_RUN = 12
# The demo keeps trying to delete its files for this long.
_CLEAN_UP_S = 2.0


def command(
    data: DataFolder = None,
    speed: Annotated[
        float, option("--speed", "How many times faster than real time to run.", "X", min=0.1, max=100)
    ] = 1.0,
    no_browser: NoBrowser = False,
    steer: Annotated[bool, option("--steer", "Only open the page, and steer a simulated person on it.")] = False,
    ask: Annotated[bool, option("--ask", "The same, but open the page on its questions.")] = False,
) -> None:
    """Show the whole system on public EEG, with no headset.

    It trains on two runs, and decodes a third one live through LSL and MQTT, all on this machine. Then you steer a
    simulated person on the page. If the page is not open, that person answers a question in the terminal.
    """
    import asyncio

    from rolandic.cli.demo_system import Demo
    from rolandic.cli.shutdown import run_until_signal
    from rolandic.supervision.child import environment_without_options
    from rolandic.transport.lsl.loopback import write_loopback_config
    from rolandic.utils.tasks import alongside

    recordings = None if ask or steer else _choose_data(data)
    with scratch_folder() as folder:
        # Settings meant for the user's own service must not send the demo to their broker or headset.
        environment = environment_without_options() | {"LSLAPICFG": str(write_loopback_config(folder))}
        site = WebFlags(port=0, no_browser=no_browser).open_site()
        demo = Demo(site, "questions" if ask else "use", folder, environment)

        async def stay() -> None:
            await asyncio.Event().wait()

        async def run() -> None:
            if not recordings:
                await demo.simulate(speed, stay)
                return
            await demo.replay(*recordings, speed)
            if demo.page.tabs.are_open:
                await demo.simulate(1.0, demo.wait_for_visitor_to_leave)
            else:
                await demo.simulate(speed, demo.ask_in_terminal)

        run_until_signal(alongside(run(), demo.page.run()))


@contextmanager
def scratch_folder() -> Iterator[Path]:
    """Provide a temporary folder, and delete it afterwards, retrying for a short while.

    On Windows a file cannot be deleted while a child process has it open, and the Python process outlives the launcher
    that started it by a moment.
    """
    folder = Path(tempfile.mkdtemp(prefix="rolandic-demo-"))
    try:
        yield folder
    finally:
        deadline = time.monotonic() + _CLEAN_UP_S
        shutil.rmtree(folder, ignore_errors=True)
        while folder.exists() and time.monotonic() < deadline:
            time.sleep(0.1)
            shutil.rmtree(folder, ignore_errors=True)
        if folder.exists():
            tell(f"The demo's files are still in use, and are left in {folder}.")


def _choose_data(data: Path | None) -> tuple[list[str], list[str]]:
    """Return the arguments that name the training runs, and those that name the live run.

    The runs are PhysioNet's, or simulated ones if those cannot be downloaded.
    """
    from rolandic.recordings.datasets.catalogue import Dataset, data_folder

    try:
        dataset = Dataset("physionet", data_folder(data))
        *training, live = dataset.fetch(_SUBJECT, (*_TRAINING_RUNS, _LIVE_RUN))
    except NetworkError as error:
        tell(f"PhysioNet's recordings cannot be had. {error.cause}")
        tell("Using simulated EEG instead. It shows the machinery, and says nothing of accuracy.")
        return ["--dataset", "simulated", "--runs", "1,2"], ["--dataset", "simulated", "--runs", "3"]
    tell(f"PhysioNet subject {_SUBJECT} imagines moving the left or the right fist (Schalk et al. 2004).")
    return [str(path.resolve()) for path in training], [str(live.resolve())]
