"""Keeps the C library's allocator from holding on to more and more freed memory."""

import ctypes
import os
import platform
import sys

_M_ARENA_MAX = -8  # the option's number in glibc's <malloc.h>


def share_one_heap() -> None:
    """Make all threads that start from here on allocate from one heap. This does nothing without glibc.

    By default, glibc spreads threads over up to eight heaps ("arenas") for each core, and memory that is freed in one
    cannot be used by another. Every connection to a stream starts new threads inside liblsl, so over many reconnections
    each heap grows to its own peak, although the memory in use stays level. Sharing costs little, because Python's
    threads take turns anyway. A user's own ``MALLOC_ARENA_MAX`` is respected.
    """
    has_glibc = sys.platform == "linux" and platform.libc_ver()[0] == "glibc"
    if has_glibc and "MALLOC_ARENA_MAX" not in os.environ:
        ctypes.CDLL(None).mallopt(_M_ARENA_MAX, 1)
