"""Breaks a connection whose statement outlasts its time, even if the server has stopped answering."""

from __future__ import annotations

import os
import socket
import threading
import time
from contextlib import suppress
from typing import Any


class Watchdog:
    def __init__(self, connection: Any, seconds: float) -> None:
        self.has_fired = False
        self._connection, self._seconds = connection, seconds
        self._deadline = time.monotonic() + seconds
        self._stopped = threading.Event()
        self._thread = threading.Thread(target=self._watch, name="cimems-watchdog", daemon=True)
        self._thread.start()

    def restart(self) -> None:
        self._deadline = time.monotonic() + self._seconds

    def stop(self) -> None:
        self._stopped.set()
        self._thread.join()

    def _watch(self) -> None:
        while not self._stopped.wait(max(self._deadline - time.monotonic(), 0)):
            if time.monotonic() >= self._deadline:
                self.has_fired = True
                with suppress(Exception):  # it may have closed meanwhile, and each driver has its own errors
                    self._break()
                return

    def _break(self) -> None:
        if hasattr(self._connection, "interrupt"):
            self._connection.interrupt()
        elif hasattr(self._connection, "fileno"):
            with socket.socket(fileno=os.dup(self._connection.fileno())) as twin:
                twin.shutdown(socket.SHUT_RDWR)
        else:
            self._connection.cancel()
