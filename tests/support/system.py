"""Runs `rolandic run` as a process, and finds the parts that it has started."""

import re
from contextlib import contextmanager, suppress

import psutil

from tests.support.processes import ROLANDIC, Child, wait_for


class Run(Child):
    """A `rolandic run` in a process group of its own, as in a terminal."""

    def __init__(self, *arguments, **options):
        super().__init__(*ROLANDIC, "run", *arguments, start_new_session=True, **options)

    @property
    def url(self):
        return re.search(r"http://\S+", self.output)[0]

    def parts(self):
        """Return its living child processes, by the names of their commands."""
        found = {}
        for child in psutil.Process(self.process.pid).children():
            with suppress(psutil.Error, ValueError):
                words = child.cmdline()
                found[words[words.index("rolandic") + 1]] = child
        return found

    def part(self, name):
        """Wait until a part has a process, and return that."""
        return wait_for(lambda: self.parts().get(name), explain=lambda: self.output)


@contextmanager
def running(*arguments, **options):
    """Start `rolandic run` with no browser, and yield it once its parts work. It must print no traceback."""
    with Run(*arguments, "--no-browser", **options) as run:
        try:
            run.wait_for("Running, until Ctrl-C.")
            yield run
        finally:
            if run.process.poll() is None:
                run.stop()
        assert "Traceback" not in run.output, run.output


def have_ended(processes):
    """Tell whether none of these processes is alive. One whose parent was killed may linger as a zombie."""
    for process in processes:
        with suppress(psutil.NoSuchProcess):
            if process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
                return False
    return True
