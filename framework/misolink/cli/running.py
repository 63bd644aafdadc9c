"""The commands that simulate, and the one that lists what they can use."""

import inspect
import math
import sys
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
    from misolink.parsing import typed_part, words

    _check_plot(plot, out, force or resume)
    search_in(Path())
    if phase is None:
        users = len(words(correlation))
        even = ",".join(str(0.3 + math.tau * user / users) for user in range(users))
        phase = even if users > 2 else "0.3,2.4"
    typed = phase.strip().casefold(), correlation.strip().casefold()
    usual = 100 if "random" in typed else 8 if "grid" in typed else 1
    options: Any = antennas, correlation, phase, geometries or usual, min_phase_gap
    chosen = [
        {"type": name.strip()}
        | ({"receiver": receiver} if receiver else {})
        | ({"optimize": "true"} if optimize else {})
        for name in schemes.split(",")
        if name.strip()
    ]
    settings: dict[str, Any] = {"until_ci": until_ci, "until_errors": until_errors}
    settings |= {"frames": frames, "modulation": modulation, "trace_frames": trace_frames}
    settings |= {"workers": workers, "scheduler": scheduler, "metrics": metrics}
    simulator = ml.Simulator(
        ml.ExponentialChannel(*options),
        chosen,
        seed=seed,
        feedback=typed_part(feedback),
        current_csit=typed_part(current_csit),
        receiver_csi=typed_part(receiver_csi),
        code=typed_part(code) if code else None,
    )
    _report(simulator.run(snr, out=out, resume=resume, force=force, **settings), out, plot)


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
    _report(ml.run_scenario(scenario, out=out, extend=extend, **options), out, plot)


def components() -> None:
    """List the installed components and their options."""
    from misolink.components.component import arguments
    from misolink.components.registry import KINDS, installed

    for kind in KINDS:
        titles = {"feedback": "Feedback", "receiver_csi": "Receiver CSI"}
        print(titles.get(kind, f"{kind.capitalize()}s"))
        for name, point in installed(kind).items():
            try:
                factory = point.load()
            except Exception as error:  # one broken plug-in must not hide the rest
                print(f"  {name:12} cannot be loaded: {error}")
                continue
            print(f"  {name:12} {(inspect.getdoc(factory) or '').partition(chr(10))[0]}")
            if options := [_option(each) for each in arguments(factory)[0].values()]:
                print(f"  {'':12} options: {', '.join(options)}")
        print()


def _option(parameter: inspect.Parameter) -> str:
    if (default := parameter.default) in (parameter.empty, None):
        return parameter.name
    return f"{parameter.name}={getattr(default, '__name__', default)}"


def _check_plot(plot: Path | None, out: Path | None, force: bool) -> None:
    if plot is not None:
        picture_format(plot)
        check_output(plot, force, out)


def _report(results: "ml.Results", out: Path | None, plot: Path | None) -> None:
    print(results, flush=True)
    if plot is not None:
        save_picture(results.plot(), plot)
    written = " and ".join(str(path) for path in (out, plot) if path is not None)
    print(f"Seed {results.seed}." + f" Wrote {written}." * bool(written), file=sys.stderr)
