"""The commands that read a run's file."""

import sys
from pathlib import Path
from typing import Annotated

import typer
from typer import Option

import misolink as ml
from misolink.cli.output import Force, check_output, picture_format, replacing, save_picture

File = Annotated[Path, typer.Argument(metavar="F.h5", help="The output of a run.")]
Files = Annotated[
    list[Path], typer.Argument(metavar="F.h5", help="The outputs of one or more runs.")
]
Label = Annotated[
    list[str] | None, Option(metavar="LABEL", help="Keep only this scheme. Repeat it for several.")
]
Snr = Annotated[
    list[float] | None, Option(metavar="DB", help="Keep only this SNR. Repeat it for several.")
]


def show(
    files: Files,
    format: Annotated[
        str, Option(metavar="NAME", help="table, side-by-side, latex, csv or json.")
    ] = "table",
    streams: Annotated[
        bool, Option("--streams", help="Add tables by stream, user and layer.")
    ] = False,
    against: Annotated[
        str | None,
        Option(
            metavar="LABEL", help="Show differences, gains in dB and slopes against this baseline."
        ),
    ] = None,
    measure: Annotated[
        str,
        Option(
            metavar="NAME",
            help="What gains and side-by-side tables compare: rate, throughput, ber, bler or the "
            "label of a metric.",
        ),
    ] = "rate",
    scheme: Label = None,
    snr: Snr = None,
) -> None:
    """Print the results of finished or unfinished runs."""
    from misolink.parsing import choice
    from misolink.results.measures import measure_named
    from misolink.results.records import to_csv, to_json

    format = choice(format, "format", ["table", "side-by-side", "latex", "csv", "json"])
    results = _load_runs(files)
    measure = measure_named(measure, results).name
    if against is not None:  # before selecting, since a gain needs the baseline's whole curve
        results = results.against(against, measure)
    results = results.select(scheme, snr)
    if format == "table":
        print(results.table(streams))
    elif format == "csv":
        print(to_csv(results.records()), end="")
    elif format == "json":
        print(to_json(results.records()), end="")
    else:
        print(results.side_by_side(measure, latex=format == "latex"))


def plot(
    files: Files,
    out: Annotated[
        Path, Option(metavar="F.png", help="The figure to write: PNG, PDF, SVG, EPS or JPG.")
    ],
    kind: Annotated[
        str,
        Option(
            metavar="NAME",
            help="rates, user-rates, outage, ber, bler, throughput, "
            "cdf, constellation, sinr, power, beams or the label of a metric.",
        ),
    ] = "rates",
    x: Annotated[
        str | None,
        Option(
            metavar="NAME", help="A swept parameter for the horizontal axis; for a cdf, a metric."
        ),
    ] = None,
    scheme: Label = None,
    snr: Snr = None,
    force: Force = False,
) -> None:
    """Plot the results of one or more runs.

    The kinds constellation, sinr, power and beams show one scheme at one SNR, by default the last.
    """
    picture_format(out)  # refuses an unknown format before anything is loaded
    for file in files:
        check_output(out, force, file)
    results = _load_runs(files).select(scheme, snr)
    save_picture(results.plot(kind, x=x), out)


def verify(file: File) -> None:
    """Recompute a run's stored frames, summary and checksums."""
    from misolink.results.measures import metric_labels
    from misolink.results.run import open_run

    audit = ml.analysis.verify(file)
    for problem in audit.problems:
        print(f"FAILED: {problem}")
    if audit.problems:
        raise typer.Exit(1)
    if audit.traces:
        finding = f"{audit.frames:,} frames in {audit.traces:,} traces agree with their equations"
    else:
        finding = "there are no traces"
    print(f"OK: {finding}, and all checksums hold.")
    points = len(audit.compared) + len(audit.uncompared)
    if audit.compared:
        print(
            f"At {len(audit.compared):,} of {points:,} points, the summary's rates, power, "
            "error counts and per-stream metrics equal the sums over the trace."
        )
    if audit.uncompared:
        print(
            f"At {len(audit.uncompared):,} of {points:,} points, the summary was not compared, as "
            'no trace holds all frames. For that, run with trace_frames = "all".'
        )
    labels = metric_labels(open_run(file).points)
    if labels:
        print(f"These metrics are covered by checksums only: {', '.join(labels)}.")
    if audit.unrepeated:
        names = ", ".join(audit.unrepeated)
        print(f"Detection by {names}, and any BICM rate of it, is covered by checksums only.")


def export(
    file: File,
    out: Annotated[Path, Option(metavar="F.mat", help="The file to write.")],
    frames: Annotated[
        str | None, Option(metavar="N", help="The most frames to export from each trace.")
    ] = None,
    scheme: Label = None,
    snr: Snr = None,
    force: Force = False,
) -> None:
    """Write the results and traces for MATLAB and Octave."""
    from misolink.parsing import whole
    from misolink.results.export import export as export_to

    check_output(out, force, file)
    results = _load_runs([file]).select(scheme, snr)
    max_frames = None if frames is None else whole(frames, "frames", 0)
    with replacing(out) as stream:
        export_to(results, stream, max_frames)


def _load_runs(files: list[Path]) -> "ml.Results":
    """Load one or more runs as one set of results, and warn of any that are unfinished."""
    from misolink.io.runfile.reading import Folder
    from misolink.results.combining import names_of

    runs = [ml.load(file) for file in files]
    for file, results in zip(files, runs, strict=True):
        if not results.complete:
            print(f"warning: {file} is unfinished, and its results are partial", file=sys.stderr)
        elif file.is_file():
            folder = Folder.of(file)
            if folder.state.exists():
                print(f"note: a newer run is unfinished; read it as {folder.path}", file=sys.stderr)
    first, *others = runs
    return first.combine(*others, names=names_of(files)) if others else first
