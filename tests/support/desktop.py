"""A real X display with a window that reports its key events, and a real OSC receiver."""

import re
import socket
import sys
import threading
from contextlib import ExitStack

from tests.support.processes import Child, wait_for

# Events that were only sent to the window, as games ignore them, do not count.
WINDOW = """
from Xlib import X, XK, display
screen = display.Display()
screen.change_keyboard_control(auto_repeat_mode=X.AutoRepeatModeOff)
mask = X.KeyPressMask | X.KeyReleaseMask | X.StructureNotifyMask
window = screen.screen().root.create_window(0, 0, 400, 300, 0, X.CopyFromParent, event_mask=mask)
window.map()
names = {value: name[3:] for name, value in vars(XK).items() if name.startswith("XK_")}
while True:
    event = screen.next_event()
    if event.type == X.MapNotify:
        window.set_input_focus(X.RevertToParent, X.CurrentTime)
        screen.sync()
        print("ready", flush=True)
    elif event.type in (X.KeyPress, X.KeyRelease) and not event.send_event:
        print("key", "+-"[event.type == X.KeyRelease] + names[screen.keycode_to_keysym(event.detail, 0)], flush=True)
"""
TYPIST = """
import sys
from Xlib import X, XK, display
from Xlib.ext.xtest import fake_input
screen = display.Display()
codes = [screen.keysym_to_keycode(XK.string_to_keysym(name)) for name in sys.argv[1:]]
for kind in (X.KeyPress, X.KeyRelease):
    for code in codes:
        fake_input(screen, kind, code)
screen.sync()
"""


class Desktop(ExitStack):
    def __enter__(self):
        server = self.enter_context(Child("Xvfb", "-displayfd", "1", "-nolisten", "tcp", "-noreset"))
        number = wait_for(lambda: re.search(r"^(\d+)\n", server.output, re.MULTILINE), explain=lambda: server.output)[1]
        self.callback(server.stop)  # killed, it would leave its socket behind
        self.env = {"DISPLAY": f":{number}", "WAYLAND_DISPLAY": ""}
        self._window = self.enter_context(Child(sys.executable, "-c", WINDOW, env=self.env))
        self._window.wait_for("ready")
        return self

    @property
    def keys(self):
        """Such as ``+Left`` for a press and ``-Left`` for a release."""
        return re.findall(r"^key (\S+)\n", self._window.output, re.MULTILINE)

    def wait_for(self, count):
        wait_for(lambda: len(self.keys) >= count, explain=lambda: self.keys)
        return self.keys

    def type(self, *chord):
        with Child(sys.executable, "-c", TYPIST, *chord, env=self.env) as typist:
            assert typist.process.wait(30) == 0, typist.output


class OscReceiver:
    def __enter__(self):
        from pythonosc.dispatcher import Dispatcher
        from pythonosc.osc_server import BlockingOSCUDPServer

        self.received, dispatcher = [], Dispatcher()
        dispatcher.set_default_handler(lambda address, *values: self.received.append((address, values)))
        self._server = BlockingOSCUDPServer(("127.0.0.1", 0), dispatcher)
        self._server.socket.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 2**20)
        self.target = f"127.0.0.1:{self._server.server_address[1]}"
        threading.Thread(target=self._server.serve_forever, args=[0.05]).start()
        return self

    def of(self, kind):
        return [values for address, values in self.received[:] if address.endswith(f"/{kind}")]

    def __exit__(self, *_):
        self._server.shutdown()
        self._server.server_close()
