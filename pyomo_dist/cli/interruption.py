"""Ending within seconds of Ctrl-C, even inside a solver that does not look for it.

Python raises KeyboardInterrupt only between its own instructions, but it notes the signal in a pipe
at once. A tiny second process reads that pipe, and ends this one if it then lingers.
"""

import os
import signal
import subprocess
import sys
from contextlib import suppress

GRACE_SECONDS = 3
WATCHDOG = f"""
import os, signal, sys, threading, time
signal.signal(signal.SIGINT, signal.SIG_IGN)
while (noted := os.read(0, 1)) != bytes([signal.SIGINT]):
    if not noted:
        sys.exit()

def end_with_the_command():
    while os.read(0, 1):
        pass
    os._exit(0)

threading.Thread(target=end_with_the_command, daemon=True).start()
time.sleep({GRACE_SECONDS})
# On Windows, the parent may be a virtual environment's launcher.
if os.name == "nt" or os.getppid() == int(sys.argv[1]):
    os.kill(int(sys.argv[1]), signal.SIGTERM)
os._exit(0)
"""


class Interruption:
    """Knows whether Ctrl-C was pressed, as a library may turn it into an error of its own."""

    def __init__(self) -> None:
        self.happened = False

    def watch(self) -> None:
        """From now until the process ends."""
        if signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
            return
        signal.signal(signal.SIGINT, self._note)
        reader, writer = os.pipe()
        if os.name == "posix":  # Windows does not ask for it, and before Python 3.12 cannot
            os.set_blocking(writer, False)
        command = [sys.executable, "-I", "-S", "-c", WATCHDOG, str(os.getpid())]
        quiet = subprocess.DEVNULL
        with suppress(OSError, ValueError):
            self._watchdog = subprocess.Popen(command, stdin=reader, stdout=quiet, stderr=quiet)
            signal.set_wakeup_fd(writer, warn_on_full_buffer=False)
        os.close(reader)

    def _note(self, number: int, frame: object) -> None:
        self.happened = True
        raise KeyboardInterrupt
