"""How much a model may hold before it is refused. Each limit has an environment variable that changes it."""

from __future__ import annotations

import os
from dataclasses import dataclass

from cimems.cim.errors import ModelError, OptionError

MEGABYTE = 1_000_000


@dataclass(frozen=True)
class Limit:
    variable: str
    default: int

    @property
    def value(self) -> int:
        text = os.environ.get(self.variable, "").strip()
        if text and not (text.isdecimal() and len(text) < 16 and int(text) > 0):
            raise OptionError(f"{self.variable} is '{text}'. Set it to a positive whole number.", "bad-limit")
        return int(text) if text else self.default

    def passed(self, place: str, problem: str, code: str) -> ModelError:
        """`problem` has {} for the limit."""
        cure = f"If the file is sound, raise the limit with the environment variable {self.variable}."
        return ModelError(f"{place}: {problem.format(f'{self.value:,}')}. {cure}", code)


UNPACKED_MB = Limit("CIMEMS_MAX_UNPACKED_MB", 20_000)
# CIM XML packs to between a tenth and a fiftieth; a file made to fill memory, to a thousandth.
ZIP_RATIO = Limit("CIMEMS_MAX_ZIP_RATIO", 200)
ZIP_DEPTH = Limit("CIMEMS_MAX_ZIP_DEPTH", 8)
FILE_COUNT = Limit("CIMEMS_MAX_FILES", 10_000)
XML_DEPTH = Limit("CIMEMS_MAX_XML_DEPTH", 64)
ELEMENT_MB = Limit("CIMEMS_MAX_ELEMENT_MB", 100)
