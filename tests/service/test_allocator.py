"""The service's threads share one heap, as glibc itself reports."""

import os
import platform
import subprocess
import sys

import pytest

pytestmark = pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="only glibc has arenas")

# Four threads allocate while all are alive. glibc's malloc_stats then prints a section for each of its heaps.
SCRIPT = """
import ctypes, sys, threading
from rolandic.service.allocator import share_one_heap

if sys.argv[1] == "shared":
    share_one_heap()
barrier = threading.Barrier(5)

def allocate():
    block = bytearray(10_000)
    barrier.wait()

for _ in range(4):
    threading.Thread(target=allocate).start()
barrier.wait()
ctypes.CDLL(None).malloc_stats()
"""


def count_heaps(mode, **variables):
    environment = {name: value for name, value in os.environ.items() if name != "MALLOC_ARENA_MAX"} | variables
    done = subprocess.run([sys.executable, "-c", SCRIPT, mode], env=environment, capture_output=True, check=True)
    return done.stderr.count(b"Arena ")


def test_threads_share_one_heap_and_would_not_by_default():
    assert count_heaps("shared") == 1
    assert count_heaps("default") == 5


def test_a_users_own_limit_is_respected():
    assert count_heaps("shared", MALLOC_ARENA_MAX="3") == 3
