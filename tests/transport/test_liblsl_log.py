"""liblsl's own log stays off the terminal, while the rest of the user's config still holds."""

import os
import sys
from pathlib import Path

import pytest

from tests.support.processes import Child

ENDING_STREAM = """
import time
from rolandic.transport.lsl.liblsl import pylsl
outlet = pylsl.StreamOutlet(pylsl.StreamInfo("ending", "EEG", 1, 100, "float32", "ending"))
inlet = pylsl.StreamInlet(pylsl.resolve_byprop("name", "ending", timeout=30)[0], recover=False)
inlet.open_stream(30)
print("session", outlet.get_info().session_id())
del outlet
try:
    while True:
        inlet.pull_sample(0.1)
except pylsl.util.LostError:
    time.sleep(0.2)
"""


@pytest.mark.parametrize(("line", "is_quiet"), [("level = -2", True), ("", True), ("level = -1", False)])
def test_the_end_of_a_stream_is_logged_only_on_request(tmp_path, line, is_quiet):
    config = tmp_path / "lsl_api.cfg"
    config.write_text(Path(os.environ["LSLAPICFG"]).read_text().replace("level = -3", line))
    with Child(sys.executable, "-c", ENDING_STREAM, env={"LSLAPICFG": str(config)}) as child:
        assert child.process.wait(60) == 0, child.output
        assert "session rolandic-" in child.output
        assert ("ERR|" not in child.output) == is_quiet
