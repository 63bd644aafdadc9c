"""The commands that simulate, and the command that lists the installed components."""

import inspect
import math
import sys
import textwrap
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Option

import misolink as ml
from misolink.cli.output import Force, check_output, picture_format, save_picture
from misolink.errors import InputError

Out = Annotated[
    Path | None, Option(metavar="F.h5", help="Save the results and traces to this file.")
]
Plot = Annotated[Path | None, Option(metavar="F.png", help="Also plot the sum rates to this file.")]
Workers = Annotated[str, Option(metavar="N", help="The number of local processes to use.")]
Scheduler = Annotated[
    str | None, Option(metavar="ADDRESS", help="Run on the Dask cluster with this scheduler.")
]
Resume = Annotated[bool, Option("--resume", help="Continue an interrupted run of --out.")]
Extend = Annotated[bool, Option("--extend", help="Add SNRs, schemes or frames to a finished run.")]

LIST_WIDTH = 100  # columns


def compare(
    schemes: Annotated[
        str,
        Option(
            metavar="NAMES", help="Comma-separated names from `misolink list`, or file.py:Class."
        ),
    ] = "sbf,amat,vmat,samat",
    antennas: Annotated[str, Option(metavar="M", help="Antennas at the base station.")] = "4",
    correlation: Annotated[
        str, Option(metavar="LIST", help="Each user's antenna correlation, from 0 to 1; or random.")
    ] = "0.95,0.9",
    phase: Annotated[
        str | None,
        Option(
            metavar="LIST",
            help="Each user's correlation phase in radians; or random, or grid.  "
            "[default: 0.3,2.4, or evenly spread]",
        ),
    ] = None,
    geometries: Annotated[
        str | None,
        Option(
            metavar="N",
            help="User geometries to average over.  [default: 100 with random, 8 with grid]",
        ),
    ] = None,
    min_phase_gap: Annotated[
        str, Option(metavar="RADIANS", help="The least gap between random or grid phases.")
    ] = "0",
    snr: Annotated[
        str, Option(metavar="LIST", help="SNRs in dB, as a list or as start:step:stop.")
    ] = "0:5:40",
    frames: Annotated[
        str, Option(metavar="N", help="Monte Carlo trials per SNR and geometry.")
    ] = "20000",
    modulation: Annotated[
        str, Option(metavar="NAME", help="gaussian, qpsk, 16qam, 64qam, 256qam or adaptive.")
    ] = "gaussian",
    receiver: Annotated[
        str | None, Option(metavar="NAME", help="The receiver of all schemes, such as lmmse.")
    ] = None,
    optimize: Annotated[
        bool, Option("--optimize", help="Optimise every scheme's beams and powers.")
    ] = False,
    feedback: Annotated[
        str, Option(metavar="MODEL", help="The delayed channel feedback, such as rvq,bits=6.")
    ] = "exact",
    current_csit: Annotated[
        str,
        Option(
            metavar="MODEL",
            help="What schemes like zf know of the present channel, such as noisy,alpha=0.5.",
        ),
    ] = "exact",
    receiver_csi: Annotated[
        str,
        Option(
            metavar="MODEL",
            help="How receivers learn the channel, such as pilots,symbols=4,block=100.",
        ),
    ] = "exact",
    code: Annotated[
        str | None, Option(metavar="CODE", help="A channel code, such as nr-ldpc,rate=0.5.")
    ] = None,
    metrics: Annotated[
        str,
        Option(metavar="NAMES", help="Also measure these, such as hardening or file.py:Class."),
    ] = "",
    until_ci: Annotated[
        str | None,
        Option(
            metavar="BITS",
            help="Stop each point once its sum rate's 95% interval is within +- this.",
        ),
    ] = None,
    until_errors: Annotated[
        str | None,
        Option(
            metavar="N",
            help="Stop each point after this many bit errors, or block errors with a code.",
        ),
    ] = None,
    trace_frames: Annotated[
        str, Option(metavar="N", help="Frames to store in full for each point; or all.")
    ] = "1000",
    seed: Annotated[
        str | None,
        Option(metavar="N", help="The random seed. By default one is drawn and recorded."),
    ] = None,
    out: Out = None,
    plot: Plot = None,
    workers: Workers = "1",
    scheduler: Scheduler = None,
    resume: Resume = False,
    force: Force = False,
) -> None:
    """Compare schemes over SNR in correlated Rayleigh fading."""
    from misolink.components.registry import search_in
    from misolink.parsing import typed_part

    _check_plot(plot, out, force or resume)
    search_in(Path())
    if phase is None:
        phase = _default_phases(correlation)
    # The components parse the text of their options, so these are passed on as typed.
    channel_options: dict[str, Any] = {
        "antennas": antennas,
        "correlation": correlation,
        "phase": phase,
        "geometries": geometries or _default_geometries(phase, correlation),
        "min_phase_gap": min_phase_gap,
    }
    run_options: dict[str, Any] = {
        "frames": frames,
        "modulation": modulation,
        "metrics": metrics,
        "until_ci": until_ci,
        "until_errors": until_errors,
        "trace_frames": trace_frames,
        "workers": workers,
        "scheduler": scheduler,
    }
    simulator = ml.Simulator(
        ml.ExponentialChannel(**channel_options),
        _scheme_options(schemes, receiver, optimize),
        seed=seed,
        feedback=typed_part(feedback),
        current_csit=typed_part(current_csit),
        receiver_csi=typed_part(receiver_csi),
        code=typed_part(code) if code else None,
    )
    results = simulator.run(snr, out=out, resume=resume, force=force, **run_options)
    _report(results, out, plot)


def _default_phases(correlation: str) -> str:
    """Return the default of --phase, which spreads three or more users evenly round the circle."""
    from misolink.parsing import words

    users = len(words(correlation))
    if users <= 2:
        return "0.3,2.4"
    return ",".join(str(0.3 + math.tau * user / users) for user in range(users))


def _default_geometries(phase: str, correlation: str) -> int:
    """Return the default of --geometries, given the text of --phase and --correlation."""
    given = {phase.strip().casefold(), correlation.strip().casefold()}
    if "random" in given:
        return 100
    if "grid" in given:
        return 8
    return 1


def _scheme_options(names: str, receiver: str | None, optimize: bool) -> list[dict[str, str]]:
    """Turn comma-separated names of schemes into the dictionary of options for each scheme."""
    shared = {}
    if receiver:
        shared["receiver"] = receiver
    if optimize:
        shared["optimize"] = "true"
    return [{"type": name.strip(), **shared} for name in names.split(",") if name.strip()]


def run(
    scenario: Annotated[Path, typer.Argument(metavar="S.toml", help="The scenario file.")],
    out: Out = None,
    plot: Plot = None,
    workers: Workers = "1",
    scheduler: Scheduler = None,
    resume: Resume = False,
    extend: Extend = False,
    force: Force = False,
) -> None:
    """Run the study that a TOML scenario file describes."""
    _check_plot(plot, out, force or resume or extend)
    if out is not None and out.resolve() == scenario.resolve():
        raise InputError(f"{out} is the scenario itself; name another output")
    options = {"workers": workers, "scheduler": scheduler, "resume": resume, "force": force}
    results = ml.run_scenario(scenario, out=out, extend=extend, **options)
    _report(results, out, plot)


def components() -> None:
    """List the installed components and their options."""
    from misolink.components.component import arguments
    from misolink.components.registry import KINDS, installed

    titles = {"feedback": "Feedback", "receiver_csi": "Receiver CSI"}
    for kind in KINDS:
        print(titles.get(kind, f"{kind.capitalize()}s"))
        for name, entry_point in installed(kind).items():
            try:
                factory = entry_point.load()
            except Exception as error:  # one broken plug-in must not hide the rest
                print(f"  {name:12} cannot be loaded: {error}")
                continue
            summary = (inspect.getdoc(factory) or "").partition("\n")[0]
            print(f"  {name:12} {summary}")
            parameters, _ = arguments(factory)
            if parameters:
                options = ", ".join(_option_text(parameter) for parameter in parameters.values())
                lead = f"  {'':12} options: "
                print(
                    textwrap.fill(
                        options,
                        LIST_WIDTH,
                        initial_indent=lead,
                        subsequent_indent=" " * len(lead),
                        break_on_hyphens=False,
                    )
                )
        print()


def _option_text(parameter: inspect.Parameter) -> str:
    """Write an option as "name=default", or as its name alone if it has no default to show."""
    default = parameter.default
    if default in (parameter.empty, None):
        return parameter.name
    return f"{parameter.name}={getattr(default, '__name__', default)}"


def _check_plot(plot: Path | None, out: Path | None, force: bool) -> None:
    """Refuse a --plot file that could not be written, before the run spends any time."""
    if plot is not None:
        picture_format(plot)
        check_output(plot, force, out)


def _report(results: "ml.Results", out: Path | None, plot: Path | None) -> None:
    """Print a run's table, save its plot if one was asked for, and name its seed and files."""
    print(results, flush=True)
    if plot is not None:
        save_picture(results.plot(), plot)
    message = f"Seed {results.seed}."
    written = [str(path) for path in (out, plot) if path is not None]
    if written:
        message += f" Wrote {' and '.join(written)}."
    print(message, file=sys.stderr)
