"""What differs on Windows and other machines, as far as Linux can show it."""

import os
import shlex
import shutil
import sys

import pytest

from rolandic.cli import demo
from rolandic.utils.text import shell_words
from tests.support.processes import ROLANDIC, Child

IDLE_LOOP = """
import asyncio, signal, sys, threading
from rolandic.cli.shutdown import run_async

async def main(stopping):
    # As on Windows: the signal does not interrupt the loop's select, and the loop has no signal handlers.
    threading.Timer(0.3, lambda: signal.pthread_kill(threading.get_ident(), signal.SIGINT)).start()
    await stopping.wait()

sys.platform = "win32"
asyncio.SelectorEventLoop.add_signal_handler = None
run_async(main)
"""
OLD_LIBLSL = """
import os, pylsl
def refuse(content):
    raise NotImplementedError("requires liblsl >= 1.17.7")
pylsl.set_config_content = refuse
del os.environ["LSLAPICFG"]  # nothing below looks for a stream
import rolandic.transport.lsl.liblsl
"""
NO_RUNTIME = """
import platform, sys
from rolandic.cli import main
platform.system = lambda: "Windows"
sys.argv = ["rolandic", "streams"]
main()
"""


def test_ctrl_c_wakes_an_idle_loop():
    with Child(sys.executable, "-c", IDLE_LOOP) as child:
        assert child.process.wait(30) == 0, child.output


@pytest.mark.parametrize(("held_for", "is_left"), [(3, False), (10**6, True)])
def test_the_demo_outlasts_a_log_that_is_still_held(monkeypatch, capsys, held_for, is_left):
    unlink = os.unlink
    refusals = iter(range(held_for))

    def unlink_as_on_windows(path, **options):
        if next(refusals, None) is not None:
            raise PermissionError(13, "The file is being used by another process")
        unlink(path, **options)

    with monkeypatch.context() as patch, demo.scratch_folder() as folder:
        (folder / "serve.log").touch()
        patch.setattr(demo, "_CLEAN_UP_S", 0.2 if is_left else 30)
        patch.setattr(os, "unlink", unlink_as_on_windows)
    is_reported = str(folder) in capsys.readouterr().err
    assert folder.exists() == is_left
    assert is_reported == is_left
    shutil.rmtree(folder, ignore_errors=True)


def test_commands_are_quoted_for_the_users_shell(monkeypatch):
    words = ["serve", r"C:\Users\Jo Ann\me.rolandic", r"C:\me.rolandic", "a&b", 'say "x"', "D:\\a b\\"]
    assert shlex.split(shell_words(*words)) == words
    monkeypatch.setattr(sys, "platform", "win32")
    assert shell_words(*words) == r'serve "C:\Users\Jo Ann\me.rolandic" C:\me.rolandic "a&b" "say ""x""" "D:\a b\\"'


def test_an_older_liblsl_loads():
    with Child(sys.executable, "-c", OLD_LIBLSL) as child:
        assert child.process.wait(30) == 0, child.output


@pytest.mark.parametrize(
    ("command", "advice"),
    [([*ROLANDIC, "streams"], "architecture"), ([sys.executable, "-c", NO_RUNTIME], "Visual C++")],
)
def test_pylsls_advice_is_passed_on(tmp_path, command, advice):
    library = tmp_path / "lsl.dll"
    library.write_text("not for this machine")
    with Child(*command, env={"PYLSL_LIB": str(library)}) as child:
        assert child.process.wait(30) == 2
        assert advice in child.output
        assert "mne-lsl" not in child.output
