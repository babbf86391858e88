"""Runs Windows programs in a Wine prefix that exists only for these tests."""

import os
import signal
import subprocess
from contextlib import ExitStack, suppress
from pathlib import Path

from tests.support.processes import Child, wait_for
from tests.windows import install

#: This only ends a hang. It is long because a fresh Python compiles each library as it first imports it.
PATIENCE_S = 300

# Python does not start under Wine if its output is a Unix file, so the output goes through a pipe.
# Only Wine may act on SIGINT. The shell and `cat` stay, to pass on its last output and its exit code.
# Address randomisation is switched off where the system allows it. Debian's Wine has no preloader to reserve the fixed
# addresses that Windows programs need, so a randomly placed heap can land on them and end a program before it starts.
_THROUGH_A_PIPE = """
set -o pipefail
trap : INT
launcher=()
if setarch --addr-no-randomize true 2>/dev/null; then
    launcher=(setarch --addr-no-randomize)
fi
"${launcher[@]}" wine "$@" 2>&1 </dev/null | (trap '' INT; exec cat)
"""

# Libraries written in Rust, such as Typer's pydantic_core, take random bytes from a DLL that Wine 8 lacks.
# This defines a DLL with no code, which forwards that one function to an older equivalent.
_RANDOM_DLL = """
LIBRARY bcryptprimitives.dll
EXPORTS
ProcessPrng = advapi32.SystemFunction036
"""


def windows_path(path):
    """Gives an absolute Unix path as Wine shows it to Windows programs."""
    return "Z:" + str(path).replace("/", "\\")


class WindowsProcess(Child):
    """A Windows program whose output is kept, and which ends with the `with` block."""

    def __init__(self, *command, env, cwd):
        words = [windows_path(word) if isinstance(word, Path) else word for word in command]
        # It gets a process group of its own, because `rolandic.exe` is a launcher that starts further processes.
        super().__init__("bash", "-c", _THROUGH_A_PIPE, "wine", *words, env=env, cwd=cwd, start_new_session=True)

    def wait_for(self, text):
        wait_for(lambda: text in self.output or self.process.poll() is not None, PATIENCE_S, lambda: self.output)
        assert text in self.output, self.output

    def finish(self, code=0):
        """Waits for the program to end, checks its exit code and that it left no traceback, and returns its output."""
        wait_for(lambda: self.process.poll() is not None, PATIENCE_S, lambda: self.output)
        assert self.process.returncode == code, self.output
        assert "Traceback" not in self.output, self.output
        return self.output

    def stop(self):
        """Sends Ctrl-C, and checks that the program ends cleanly. Wine turns SIGINT into a CTRL_C_EVENT."""
        assert self.process.poll() is None, self.output
        os.killpg(self.process.pid, signal.SIGINT)
        return self.finish()

    def __exit__(self, *details):
        if self.process.poll() is None:
            with suppress(ProcessLookupError):
                os.killpg(self.process.pid, signal.SIGKILL)
        super().__exit__(*details)


class Wine(ExitStack):
    """A new Windows 10 prefix in ``folder``. Leaving the `with` block ends every process in it."""

    def __init__(self, folder, desktop):
        super().__init__()
        self._folder = folder
        self._prefix = folder / "prefix"
        self._env = desktop.env | {
            "WINEPREFIX": str(self._prefix),
            # Errors of the memory layout stay visible, because they would otherwise end a program without a word.
            "WINEDEBUG": "-all,err+virtual",
            # NumPy needs Microsoft's C runtime, which comes with this Python. The rest is switched off, so that
            # Wine neither downloads Mono and Gecko nor adds entries to the user's menus.
            "WINEDLLOVERRIDES": "ucrtbase=n,b;mscoree=;mshtml=;winemenubuilder.exe=",
            "WINEPATH": f"{windows_path(install.FOLDER)};{windows_path(install.FOLDER / 'Library/bin')}",
            "HOME": str(folder),
            "TMPDIR": str(folder),
            # This locale gives Wine the code page 1252, and lets it store any file name.
            "LC_ALL": "C.UTF-8",
            "LSLAPICFG": windows_path(os.environ["LSLAPICFG"]),
            # Settings meant for the Python on Linux must not hide what Windows does by default.
            "PYTHONPATH": "",
            "PYTHONUTF8": "",
            "PYTHONIOENCODING": "",
            "PYTHONUNBUFFERED": "",
            "PYTHONDONTWRITEBYTECODE": "",
            "PYLSL_LIB": "",
        }

    def boot(self):
        """Creates the prefix, and starts its server."""
        self._prefix.mkdir()
        # Should these tests be killed, the server still ends by itself, a minute after its last program.
        self._manage("wineserver", "-p60")
        self.callback(self._manage, "wineserver", "--wait")
        self.callback(self._manage, "wineserver", "--kill", check=False)
        self._manage("wine", "wineboot", "--init")
        self._manage("wine", "winecfg", "-v", "win10")
        self._add_random_dll()

    def start(self, *command, env=None, cwd=None):
        """Starts a program. Each `Path` in the command becomes a Windows path."""
        return WindowsProcess(*command, env=self._env | (env or {}), cwd=cwd or self._folder)

    def run(self, *command, code=0, **options):
        """Runs a program to its end, and returns its output."""
        with self.start(*command, **options) as process:
            return process.finish(code)

    def _manage(self, *command, check=True):
        # Wine's background services inherit this output, so a pipe would never be closed.
        log = self._folder / "wine.log"
        with log.open("ab") as file:
            done = subprocess.run(command, env=os.environ | self._env, stdout=file, stderr=file, timeout=PATIENCE_S)
        assert done.returncode == 0 or not check, log.read_text(errors="replace")

    def _add_random_dll(self):
        library = self._prefix / "drive_c/windows/system32/bcryptprimitives.dll"
        if library.exists():
            return
        definition = self._folder / "random.def"
        definition.write_text(_RANDOM_DLL)
        subprocess.run(["ld", "-m", "i386pep", "--shared", "--entry", "0", "-o", library, definition], check=True)
