"""The commands that read a run's file."""

import sys
from pathlib import Path
from typing import Annotated

import typer
from typer import Option

import misolink as ml
from misolink.cli.output import Force, check_output, picture_format, replacing, save_picture

File = Annotated[Path, typer.Argument(metavar="F.h5")]
Label = Annotated[str | None, Option(metavar="LABEL", help="Only this scheme.")]
Snr = Annotated[float | None, Option(metavar="DB", help="Only this SNR.")]


def show(
    file: File,
    format: Annotated[str, Option(metavar="table|csv|json")] = "table",
    streams: Annotated[bool, Option("--streams", help="Add a table by stream.")] = False,
    scheme: Label = None,
    snr: Snr = None,
) -> None:
    """Print the results, also of a run that is under way."""
    from misolink.parsing import choice
    from misolink.results.records import to_csv, to_json

    format = choice(format, "format", ["table", "csv", "json"])
    results = _selected(file, scheme, snr)
    if format == "table":
        print(results.table(streams))
    else:
        print((to_csv if format == "csv" else to_json)(results.records()), end="")


def plot(
    file: File,
    out: Annotated[Path, Option(metavar="F.png", help="PNG, PDF, SVG, EPS or JPG.")],
    kind: Annotated[
        str, Option(metavar="NAME", help="rates, ber, constellation, sinr, power or beams.")
    ] = "rates",
    x: Annotated[str | None, Option(metavar="NAME", help="A swept parameter to plot over.")] = None,
    scheme: Label = None,
    snr: Snr = None,
    force: Force = False,
) -> None:
    """Draw curves, or a picture of one scheme at one SNR (by default the last)."""
    picture_format(out)
    check_output(out, force, file)
    save_picture(_selected(file, scheme, snr).plot(kind, x=x), out)


def verify(file: File) -> None:
    """Audit the traces against their equations and checksums."""
    audit = ml.analysis.verify(file)
    for problem in audit.problems:
        print(f"FAILED: {problem}")
    if audit.problems:
        raise typer.Exit(1)
    agreed = f"{audit.frames:,} frames in {audit.traces:,} traces agree with their equations"
    print(f"OK: {agreed if audit.traces else 'there are no traces'}, and all checksums hold.")
    if audit.unrepeated:
        print(f"Detection by {', '.join(audit.unrepeated)} is covered by checksums only.")


def export(
    file: File,
    out: Annotated[Path, Option(metavar="F.mat")],
    frames: Annotated[str | None, Option(metavar="N", help="At most, per trace.")] = None,
    scheme: Label = None,
    snr: Snr = None,
    force: Force = False,
) -> None:
    """Write the results and traces for MATLAB and Octave."""
    from misolink.parsing import whole
    from misolink.runs.export import export as export_to

    check_output(out, force, file)
    results = _selected(file, scheme, snr)
    with replacing(out) as stream:
        export_to(results, stream, None if frames is None else whole(frames, "frames", 0))


def _selected(file: Path, scheme: str | None, snr: float | None) -> "ml.Results":
    from misolink.storage.reading import Folder

    results = ml.load(file)
    if not results.complete:
        print(f"warning: {file} is unfinished, and its results are partial", file=sys.stderr)
    elif file.is_file() and (newer := Folder.of(file)).state.exists():
        print(f"note: a newer run is unfinished; read it as {newer.path}", file=sys.stderr)
    return results.select(scheme, snr)
