"""Delays the end of the process on Windows until the keys have been released.

When its console closes, Windows ends a process as soon as the console's handlers return. Python's handler returns at
once, before any Python code has run. At logoff and shutdown, a process that uses the keyboard gets no console event at
all: Windows tells only its windows. So there are two ways to listen here.
"""

import ctypes
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from ctypes import wintypes

# CTRL_CLOSE_EVENT, CTRL_LOGOFF_EVENT and CTRL_SHUTDOWN_EVENT. Ctrl-C and Ctrl-Break reach Python as signals.
_FINAL_CONSOLE_EVENTS = (2, 5, 6)
_WM_CLOSE = 0x0010
_WM_ENDSESSION = 0x0016
_GWLP_WNDPROC = -4
# Windows ends the process anyway after five seconds.
_LONGEST_DELAY_S = 4.0

# Windows may call these until the process ends, so they must never be garbage collected.
_callbacks: list[object] = []


@contextmanager
def delaying_termination(stop: Callable[[], object]) -> Iterator[None]:
    """Call ``stop`` from another thread when Windows is about to end the process, and wait for the block to end.

    On other systems this does nothing. Enter it after the signal handlers are set, because Windows calls the newest
    handler first.
    """
    has_ended = threading.Event()

    def stop_and_wait() -> None:
        stop()
        has_ended.wait(_LONGEST_DELAY_S)

    if sys.platform == "win32":
        _watch_console(stop_and_wait)
        threading.Thread(target=_watch_session, args=[stop_and_wait], name="session", daemon=True).start()
    try:
        yield
    finally:
        has_ended.set()


if sys.platform == "win32":

    def _watch_console(on_end: Callable[[], None]) -> None:
        """Have Windows call ``on_end`` when the console closes."""

        def handle(event: int) -> bool:
            if event not in _FINAL_CONSOLE_EVENTS:
                return False
            on_end()
            return True

        handler = ctypes.WINFUNCTYPE(wintypes.BOOL, wintypes.DWORD)(handle)
        _callbacks.append(handler)
        ctypes.WinDLL("kernel32").SetConsoleCtrlHandler(handler, True)

    def _watch_session(on_end: Callable[[], None]) -> None:
        """Run an invisible window for ever, and call ``on_end`` at logoff and shutdown."""
        # This is a private handle to the library, so that the types set here do not disturb pynput's.
        user32 = ctypes.WinDLL("user32")
        message_types = (wintypes.HWND, wintypes.UINT, wintypes.WPARAM, wintypes.LPARAM)
        user32.DefWindowProcW.argtypes = message_types
        user32.DefWindowProcW.restype = wintypes.LPARAM
        user32.CreateWindowExW.restype = wintypes.HWND

        def handle(window: int, message: int, wparam: int, lparam: int) -> int:
            # A WM_ENDSESSION with a wparam of 0 says that the logoff was cancelled. taskkill sends WM_CLOSE.
            if (message == _WM_ENDSESSION and wparam) or message == _WM_CLOSE:
                on_end()
                return 0
            return int(user32.DefWindowProcW(window, message, wparam, lparam))

        procedure = ctypes.WINFUNCTYPE(wintypes.LPARAM, *message_types)(handle)
        _callbacks.append(procedure)
        # Giving our procedure to a window of a built-in class saves registering a window class.
        window = user32.CreateWindowExW(0, "STATIC", "Rolandic forward", 0, 0, 0, 0, 0, None, None, None, None)
        # 32-bit Windows has only the older function.
        set_window_value = getattr(user32, "SetWindowLongPtrW", user32.SetWindowLongW)
        set_window_value(wintypes.HWND(window), _GWLP_WNDPROC, procedure)
        queued = wintypes.MSG()
        while user32.GetMessageW(ctypes.byref(queued), None, 0, 0) > 0:
            user32.DispatchMessageW(ctypes.byref(queued))
