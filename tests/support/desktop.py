"""A real X display with a window that reports its key events, and a real OSC receiver."""

import re
import socket
import sys
import threading
from contextlib import ExitStack

from tests.support.processes import Child, wait_for

# The window asks libX11 what each key means, as real programs do, so it shares no code with `forward`.
WINDOW = """
from ctypes import CDLL, Structure, byref, c_char_p, c_int, c_long, c_ulong, c_void_p

KEY_PRESS, KEY_RELEASE, MAP_NOTIFY, MAPPING_NOTIFY = 2, 3, 19, 34
KEY_AND_STRUCTURE_EVENTS = 0x20003

class Event(Structure):
    _fields_ = [("type", c_int), ("serial", c_ulong), ("send_event", c_int), ("rest", c_long * 24)]

x11 = CDLL("libX11.so.6")
x11.XOpenDisplay.restype = c_void_p
x11.XKeysymToString.restype = c_char_p
display = c_void_p(x11.XOpenDisplay(None))
x11.XAutoRepeatOff(display)
root = c_ulong(x11.XDefaultRootWindow(display))
window = c_ulong(x11.XCreateSimpleWindow(display, root, 0, 0, 400, 300, 0, c_ulong(0), c_ulong(0)))
x11.XSelectInput(display, window, c_long(KEY_AND_STRUCTURE_EVENTS))
x11.XMapWindow(display, window)
event = Event()
keysym = c_ulong()
while True:
    x11.XNextEvent(display, byref(event))
    if event.type == MAP_NOTIFY:
        x11.XSetInputFocus(display, window, 2, c_ulong(0))
        x11.XSync(display, False)
        print("ready", flush=True)
    elif event.type == MAPPING_NOTIFY:
        x11.XRefreshKeyboardMapping(byref(event))
    # Events that were only sent to the window do not count, because games ignore them.
    elif event.type in (KEY_PRESS, KEY_RELEASE) and not event.send_event:
        x11.XLookupString(byref(event), None, 0, byref(keysym), None)
        name = x11.XKeysymToString(keysym) or b"NoSymbol"
        print("key", ("+" if event.type == KEY_PRESS else "-") + name.decode(), flush=True)
"""
TYPIST = """
import sys
from Xlib import X, XK, display
from Xlib.ext.xtest import fake_input
screen = display.Display()
codes = [int(key) if key.isdigit() else screen.keysym_to_keycode(XK.string_to_keysym(key)) for key in sys.argv[1:]]
for code in codes:
    fake_input(screen, X.KeyPress, code)
for code in reversed(codes):
    fake_input(screen, X.KeyRelease, code)
screen.sync()
"""


class Desktop(ExitStack):
    """An Xvfb server with one focused window. A process that is given `env` uses this display."""

    def __enter__(self):
        server = self.enter_context(Child("Xvfb", "-displayfd", "1", "-nolisten", "tcp", "-noreset"))
        # Xvfb picks a free display, and prints its number once it is ready.
        ready = wait_for(lambda: re.search(r"^(\d+)\n", server.output, re.MULTILINE), explain=lambda: server.output)
        number = ready[1]
        self.server = server
        self.callback(server.stop)  # If it were killed, it would leave its socket behind.
        self.env = {"DISPLAY": f":{number}", "WAYLAND_DISPLAY": ""}
        self._window = self.enter_context(Child(sys.executable, "-c", WINDOW, env=self.env))
        self._window.wait_for("ready")
        return self

    @property
    def keys(self):
        """The window's key events so far, such as ``+Left`` for a press and ``-Left`` for a release."""
        return re.findall(r"^key (\S+)\n", self._window.output, re.MULTILINE)

    def wait_for(self, count):
        """Wait until the window has had that many key events, and return them all."""
        wait_for(lambda: len(self.keys) >= count, explain=lambda: self.keys)
        return self.keys

    def set_layout(self, *arguments):
        """Run setxkbmap, which is installed along with Xvfb."""
        with Child("setxkbmap", *arguments, env=self.env) as setter:
            assert setter.process.wait(30) == 0, setter.output

    def type(self, *chord):
        """Press and release keys, as the user would. Each is an X key name, or a keycode as a number."""
        with Child(sys.executable, "-c", TYPIST, *chord, env=self.env) as typist:
            assert typist.process.wait(30) == 0, typist.output


class OscReceiver:
    """An OSC server on loopback at `target`, which keeps each message's address and values in `received`."""

    def __enter__(self):
        from pythonosc.dispatcher import Dispatcher
        from pythonosc.osc_server import BlockingOSCUDPServer

        self.received = []
        dispatcher = Dispatcher()
        dispatcher.set_default_handler(lambda address, *values: self.received.append((address, values)))
        self._server = BlockingOSCUDPServer(("127.0.0.1", 0), dispatcher)
        self._server.socket.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 2**20)
        self.target = f"127.0.0.1:{self._server.server_address[1]}"
        threading.Thread(target=self._server.serve_forever, args=[0.05]).start()
        return self

    def of(self, kind):
        """Return the values of each message whose address ends in ``kind``."""
        return [values for address, values in self.received[:] if address.endswith(f"/{kind}")]

    def __exit__(self, *_):
        self._server.shutdown()
        self._server.server_close()
