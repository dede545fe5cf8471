"""What can go wrong with a database."""

from cimems.cim.errors import CimemsError


class DatabaseError(CimemsError):
    """A database does not fit its settings. Trying again will not help."""


class DatabaseUnavailableError(DatabaseError):
    """A database is unreachable, locked, full or too slow just now. Trying again may help."""

    def __init__(self, message: str, code: str = "database-unavailable") -> None:
        super().__init__(message, code)
