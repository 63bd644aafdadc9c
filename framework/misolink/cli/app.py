"""The Typer application that gathers all the commands under the name `misolink`."""

from typing import Annotated

import typer

from misolink.cli import reading, running

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
app.command()(running.compare)
app.command()(running.run)
app.command()(reading.show)
app.command()(reading.plot)
app.command()(reading.verify)
app.command()(reading.export)
app.command("list")(running.components)


def _show_version(asked: bool) -> None:
    """Print the installed version and exit, if --version was given."""
    if asked:
        from importlib.metadata import version

        print(version("misolink"))
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version and exit.")
    ] = False,
) -> None:
    """Monte Carlo simulation of the downlink from a multi-antenna base station to single-antenna
    users (multi-user MISO), when the base station knows the channel imperfectly.

    For a first run, try: misolink compare --schemes sbf,amat --snr 0:10:30
    """
