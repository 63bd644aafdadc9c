"""The commands under one name, and what each kind of failure prints and exits with."""

import io
import os
import sys
import traceback
import warnings
from typing import Annotated, Any

import typer

from misolink.cli import reading, running
from misolink.errors import InputError, RunError

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for command in (running.compare, running.run, reading.show, reading.plot, reading.verify):
    app.command()(command)
app.command()(reading.export)
app.command("list")(running.components)


def _version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(version("misolink"))
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_version, help="Show the version and exit.")
    ] = False,
) -> None:
    """Simulate multi-user MISO downlinks with statistical and delayed CSIT."""


def main(arguments: list[str] | None = None) -> None:
    """Exit with 0; 1 for a failed run or audit; 2 for bad input; 130 for Ctrl-C."""
    os.environ["MPLBACKEND"] = "agg"
    if isinstance(sys.stdout, io.TextIOWrapper):  # labels may be in any script
        sys.stdout.reconfigure(encoding="utf-8")
    try:
        with warnings.catch_warnings():
            warnings.showwarning = _show_warning
            app(arguments, prog_name="misolink")
    except SystemExit as stop:
        if stop.code == 130:
            print("Interrupted. A run with --out goes on with --resume.", file=sys.stderr)
        raise
    except (InputError, RunError, MemoryError) as error:
        print(f"error: {str(error) or 'out of memory'}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
    except Exception:
        traceback.print_exc()
        sys.exit(1)


def _show_warning(message: Any, *_: Any, **__: Any) -> None:
    print(f"warning: {message}", file=sys.stderr)
