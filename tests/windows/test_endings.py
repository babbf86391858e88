"""`forward` releases a held key when Windows ends it. The test plays the decoder, and Windows' part in the ending."""

from pathlib import Path

import pytest

from tests.forward.forwarding import holding
from tests.support.processes import wait_for
from tests.windows.conftest import BASE_PYTHON
from tests.windows.wine import PATIENCE_S, windows_path


@pytest.mark.parametrize("ending", ["close", "logoff", "break"])
def test_a_held_key_is_released(wine, scripts, keys, folder, broker, subscriber, ending):
    # The environment's own python.exe is only a launcher, and the ending must reach the process that holds the key.
    installed = {"PYTHONPATH": windows_path(scripts.parent / "Lib/site-packages")}
    flags = ["--broker", broker.url, "--keys", "left=Left", "--hold", "--max-age", 30]
    trigger = folder / "now"
    ender = [BASE_PYTHON, Path(__file__).with_name("end_process.py"), ending, trigger]
    with wine.start(*ender, BASE_PYTHON, "-m", "rolandic", "forward", *flags, env=installed) as forward:
        forward.wait_for("Listening")
        with holding(subscriber.client, "left"):
            wait_for(keys, PATIENCE_S, lambda: forward.output)
            trigger.touch()
            forward.finish()
        wait_for(lambda: keys()[-1] == "-Left", explain=keys)
