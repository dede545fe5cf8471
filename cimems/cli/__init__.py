"""The `cimems` command. Each module here is one command, and imports the library only when it runs."""

import gc

__all__ = ["main"]


def main() -> None:
    from cimems.cli.app import app

    try:
        app(prog_name="cimems")
    finally:
        gc.freeze()  # else Python spends a second on freeing a large model, just before it ends
