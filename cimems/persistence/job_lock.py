"""Keeps a second process off a job. The lock ends with its process, however that ends."""

from __future__ import annotations

import time
from contextlib import suppress

import filelock
import sqlalchemy as sa

from cimems.cim import CimemsError
from cimems.persistence.access import Access, digest_of
from cimems.scada_adapter import DatabaseError, DatabaseUnavailableError
from cimems.scada_adapter.database import let_idle, timed

_PATIENCE_S = 1.0  # a server needs a moment to notice that the last holder was killed


class JobLock:
    """A file lock beside an SQLite store; else a lock in the server, which also holds against other machines."""

    def __init__(self, access: Access, job: str) -> None:
        self._access, self._job, self._database = access, job, access.database
        self._connection: sa.Connection | None = None
        self._file_lock: filelock.BaseFileLock | None = None
        if (file := self._database.file) is not None:
            name = digest_of(f"{access.tables.prefix}/{job}".encode())[:12]
            self._file_lock = filelock.FileLock(f"{file}.{name}.lock", thread_local=False)

    def hold(self) -> None:
        """Take the lock, or make sure that it is still held. A server drops it after some idle minutes."""
        if not (
            self._hold_file(self._file_lock) if self._file_lock else self._is_connected() or self._hold_in_server()
        ):
            raise CimemsError(
                f"The job '{self._job}' is already running on the {self._database.label}. Stop that process first, "
                "or give this job another `name`.",
                "already-running",
            )

    def release(self) -> None:
        if self._file_lock is not None:
            self._file_lock.release(force=True)
        if self._connection is not None:
            connection, self._connection = self._connection, None
            connection.invalidate()  # closes without waiting for the server

    def _hold_file(self, lock: filelock.BaseFileLock) -> bool:
        self._access.make_folder()
        try:
            return lock.is_locked or bool(lock.acquire(timeout=0))
        except filelock.Timeout:
            return False
        except OSError as error:
            message = f"{lock.lock_file}: cannot be written ({error.strerror}). Check the folder's rights and space."
            raise DatabaseUnavailableError(message) from None

    def _is_connected(self) -> bool:
        if self._connection is not None:
            with suppress(DatabaseError), self._database.translating_errors():
                self._ask(self._connection, sa.literal(1))
                return True
        self.release()
        return False

    def _hold_in_server(self) -> bool:
        name = self._access.lock_name(f"job/{self._job}")
        is_held = False
        try:
            with self._database.translating_errors():
                connection = self._connection = self._database.open()
                let_idle(connection)
                attempt = sa.func.get_lock(name, 0)
                if self._database.dialect == "postgresql":
                    attempt = sa.func.pg_try_advisory_lock(int(name[:15], 16))
                    for setting in ("tcp_keepalives_idle", "tcp_keepalives_interval"):  # to notice a dead machine
                        self._ask(connection, sa.func.set_config(setting, "10", False))
                deadline = time.monotonic() + _PATIENCE_S
                while not (is_held := bool(self._ask(connection, attempt))) and time.monotonic() < deadline:
                    time.sleep(0.05)
            return is_held
        finally:
            if not is_held:
                self.release()

    def _ask(self, connection: sa.Connection, expression: sa.ColumnElement) -> object:
        with timed(connection, self._database.timeout_s):
            answer = connection.scalar(sa.select(expression))
            connection.commit()
        return answer
