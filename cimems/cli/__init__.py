"""The `cimems` command. Each module here is one command, and imports the library only when it runs."""

__all__ = ["main"]


def main() -> None:
    from cimems.cli.app import app

    app(prog_name="cimems")
