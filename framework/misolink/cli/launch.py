"""The entry point of the command, which turns each failure into a message and an exit status."""

import io
import os
import sys
import warnings

from misolink.engine.parallel.threads import ONE_THREAD
from misolink.errors import InputError, RunError, in_command
from misolink.io import interrupts

EXIT_FAILED = 1
EXIT_BAD_INPUT = 2
EXIT_INTERRUPTED = 130


def main(arguments: list[str] | None = None) -> None:
    """Run the `misolink` command with these arguments, by default those of the process, and exit.

    The exit status is 0 for success, 1 for a failed run or audit, 2 for bad input and 130 for
    Ctrl-C.
    """
    os.environ.update(ONE_THREAD, MPLBACKEND="agg")
    if isinstance(sys.stdout, io.TextIOWrapper):  # labels may be in any script
        sys.stdout.reconfigure(encoding="utf-8")
    try:
        with interrupts.cleanly(), warnings.catch_warnings(), in_command():
            from misolink.cli.app import app  # only now, as Ctrl-C may come while it loads

            warnings.showwarning = _show_warning
            app(arguments, prog_name="misolink")
    except (SystemExit, KeyboardInterrupt) as stop:
        if isinstance(stop, SystemExit) and stop.code != EXIT_INTERRUPTED:
            raise
        print("Interrupted. A run with --out goes on with --resume.", file=sys.stderr)
        sys.exit(EXIT_INTERRUPTED)
    except (InputError, RunError, MemoryError) as error:
        print(f"error: {str(error) or 'out of memory'}", file=sys.stderr)
        sys.exit(EXIT_BAD_INPUT if isinstance(error, InputError) else EXIT_FAILED)
    except Exception as error:
        _print_traceback(error)
        sys.exit(EXIT_FAILED)


def _print_traceback(error: Exception) -> None:
    """Print an error's traceback from the first frame of the user's own code, or else in full."""
    import traceback

    libraries = {"misolink", "typer", "click", *sys.stdlib_module_names}
    entry = error.__traceback__
    while entry:
        module = entry.tb_frame.f_globals.get("__name__", "")
        package = module.partition(".")[0]
        if package not in libraries:
            break
        entry = entry.tb_next
    traceback.print_exception(type(error), error, entry or error.__traceback__)


def _show_warning(message: object, *_: object, **__: object) -> None:
    """Print a warning's message without Python's file name and line of source."""
    print(f"warning: {message}", file=sys.stderr)
