"""Work for a pool. It is here so that a worker can import it."""

import os
import signal
import uuid
from pathlib import Path


class Echo:
    """Tells which process answered, and which copy of the setup."""

    def __init__(self):
        self.copy = uuid.uuid4().hex

    def __call__(self, task):
        print("a solver's chatter")
        if task == "die" or (isinstance(task, Path) and not task.exists() and not task.touch()):
            os.kill(os.getpid(), signal.SIGKILL)
        if task == "break":
            raise ZeroDivisionError
        return task, os.getpid(), self.copy
