"""What Windows does differently from Linux: code pages, files in use, pipes and its shell."""

import json
import shutil

import pytest

from tests.support.decisions import truths_of

# liblsl reads its config when the first StreamInfo is made. That sends nothing, whatever the config says.
LOAD_LSL_CONFIG = """
from rolandic.transport.lsl.liblsl import pylsl
pylsl.StreamInfo("probe", source_id="probe")
"""
# The reader closes the file only after one attempt to replace it has failed.
REPLACE_AN_OPEN_FILE = """
import sys
from pathlib import Path
from rolandic.utils.files import write_atomically

path = Path("me.rolandic")
reader = path.open("rb")
attempts = []

def close_at_the_second_attempt(event, arguments):
    if event == "os.rename":
        attempts.append(arguments)
        if len(attempts) == 2:
            reader.close()

sys.addaudithook(close_at_the_second_attempt)
write_atomically(path, b"new")
print(len(attempts), "attempts")
"""
# The hook refuses as a protected folder would. A real one refuses nothing if the tests run as root.
WRITE_TO_A_PROTECTED_FOLDER = """
import sys
from pathlib import Path
from rolandic.errors import SettingsError
from rolandic.utils.files import require_writable

attempts = []

def refuse(event, arguments):
    if event == "open" and "protected" in Path(str(arguments[0])).parts:
        attempts.append(arguments)
        assert len(attempts) < 100, "it keeps trying"
        raise PermissionError(13, "Access is denied")

sys.addaudithook(refuse)
try:
    require_writable(Path("protected/me.rolandic"))
except SettingsError as error:
    print(error.cause)
"""
RUN_INTO_A_CLOSED_PIPE = """
import os, subprocess, sys
reading, writing = os.pipe()
os.close(reading)
sys.exit(subprocess.run(sys.argv[1:], stdout=writing).returncode)
"""


@pytest.mark.parametrize("place", ["LSLAPICFG", "home"])
def test_the_lsl_config_is_obeyed_in_a_folder_that_the_code_page_cannot_spell(wine, scripts, folder, place):
    config = folder / "lsl_api/lsl_api.cfg"
    config.parent.mkdir()
    config.write_text("[log]\nlevel = -3\n")
    # Wine sets USERPROFILE itself, so the variables are set from inside.
    variables = {
        "LSLAPICFG": "os.environ['LSLAPICFG'] = os.path.abspath('lsl_api/lsl_api.cfg')",
        "home": "del os.environ['LSLAPICFG']; os.environ['USERPROFILE'] = os.getcwd()",
    }
    script = f"import os\n{variables[place]}\n{LOAD_LSL_CONFIG}"
    # With its default config, liblsl would list the network interfaces here.
    assert wine.run(scripts / "python.exe", "-c", script, cwd=folder) == ""


def test_a_model_is_saved_although_a_reader_has_it_open_for_a_moment(wine, scripts, folder):
    (folder / "me.rolandic").write_bytes(b"old")
    assert wine.run(scripts / "python.exe", "-c", REPLACE_AN_OPEN_FILE, cwd=folder) == "2 attempts\n"
    assert [(path.name, path.read_bytes()) for path in folder.iterdir()] == [("me.rolandic", b"new")]


def test_a_protected_folder_is_refused_at_once(wine, scripts, folder):
    output = wine.run(scripts / "python.exe", "-c", WRITE_TO_A_PROTECTED_FOLDER, cwd=folder)
    assert output == "Cannot write protected\\me.rolandic: Access is denied.\n"


def test_a_closed_pipe_ends_a_command_quietly(wine, scripts, run_file):
    command = [scripts / "rolandic.exe", "inspect", run_file]
    assert wine.run(scripts / "python.exe", "-c", RUN_INTO_A_CLOSED_PIPE, *command, code=1) == ""


def test_wildcards_and_redirection_in_a_legacy_code_page_work_in_cmd(wine, scripts, folder, model_file, run, run_file):
    shutil.copy(run_file, folder / "Иванов_raw.fif")
    shutil.copy(model_file, folder / "me.rolandic")
    lines = ["rolandic inspect *.fif > inspect.txt", "rolandic predict me.rolandic *.fif --json > predict.json"]
    (folder / "commands.bat").write_text("\n".join(["@path %~1;%PATH%", *lines]), newline="\r\n")
    wine.run("cmd", "/c", "commands.bat", scripts, cwd=folder)

    # What the code page lacks is spelt out, and JSON is ASCII in any case.
    assert (folder / "inspect.txt").read_bytes().startswith("Иванов".encode("cp1252", "backslashreplace"))
    trials = json.loads((folder / "predict.json").read_text("ascii"))["trials"]
    assert [trial["label"] for trial in trials] == truths_of(run)
