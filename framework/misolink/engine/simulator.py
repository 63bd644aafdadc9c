"""`Simulator`, which runs schemes over a channel, and `design`, which only designs a scheme."""

import os
import secrets
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, TypeAlias

import attrs

from misolink.components.channel import Channel
from misolink.components.code import Code
from misolink.components.component import Spec
from misolink.components.feedback import Feedback
from misolink.components.registry import resolve
from misolink.components.scheme import Scheme
from misolink.engine.case import Case
from misolink.engine.designing import design_point
from misolink.engine.driver import Output, run_plan
from misolink.engine.parallel.pools import pool
from misolink.engine.plan import Plan
from misolink.engine.run_options import RunOptions, snrs, split_metrics
from misolink.engine.sweep import Variant, run_part
from misolink.engine.unread import warn_of_unread
from misolink.errors import InputError, warn
from misolink.link.training import ReceiverCsi
from misolink.metrics.marks import shortfall_text
from misolink.metrics.metric import Metric
from misolink.optimization.optimized import scheme_from
from misolink.parsing import number, whole
from misolink.results.caveats import warn_of
from misolink.results.results import Results
from misolink.signals.layout import Design

if TYPE_CHECKING:
    from distributed import Client

Numbers: TypeAlias = float | str | Iterable[float]  # text such as "0:5:30" is a range


class Simulator:
    """A Monte Carlo simulator of one or more transmission schemes over a channel.

    A result depends on the scenario and the seed alone: not on workers, tracing or resuming, nor
    on the other schemes and SNRs of the run, with which it shares its draws.

    Args:
        schemes: one or several, as instances or short names.
        seed: any whole number from 0. If None, one is drawn and recorded in the results.
        delay: the feedback delay in slots. A frame's slots lie this far apart.
        feedback: the model of the delayed channel reports, such as {"type": "rvq", "bits": 6}.
        current_csit: what a scheme with delay 0 knows of the present slot.
        code: the channel code of every run that names none; see `run`.
        receiver_csi: what receivers know of the channels: "exact", or estimates from `Pilots`.

    >>> import misolink as ml
    >>> channel = ml.RayleighChannel.exponential(4, correlation=(0.95, 0.9), phase=(0.3, 2.4))
    >>> results = ml.Simulator(channel, "sbf", seed=7).run(snr_db=15, frames=100_000)
    >>> round(results[0].sum_rate, 1)
    8.4
    """

    def __init__(
        self,
        channel: Spec[Channel],
        schemes: Spec[Scheme] | Iterable[Spec[Scheme]],
        *,
        seed: int | str | None = None,
        delay: int = 1,
        feedback: Spec[Feedback] = "exact",
        current_csit: Spec[Feedback] = "exact",
        code: Spec[Code] | None = None,
        receiver_csi: Spec[ReceiverCsi] = "exact",
    ) -> None:
        if isinstance(schemes, str | Mapping) or not isinstance(schemes, Iterable):
            schemes = [schemes]
        self.channel: Channel = resolve("channel", Channel, channel)
        self.schemes: list[Scheme] = [scheme_from(scheme) for scheme in schemes]
        if not self.schemes:
            raise InputError("there are no schemes to simulate")
        self.seed = secrets.randbits(53) if seed is None else whole(seed, "seed", 0)
        self.delay = whole(delay, "delay", 1, 1e9)
        self.feedback: Feedback = run_part("feedback", feedback)
        self.current_csit: Feedback = run_part("current_csit", current_csit)
        self.code: Code | None = run_part("code", code)
        self.receiver_csi: ReceiverCsi = run_part("receiver_csi", receiver_csi)
        self._drawn_seed = self.seed if seed is None else None

    def run(
        self,
        snr_db: Numbers,
        frames: float | str = 20_000,
        *,
        modulation: str = "gaussian",
        code: Spec[Code] | None = None,
        metrics: Spec[Metric] | Iterable[Spec[Metric]] = (),
        outage: Numbers | None = None,
        until_ci: float | None = None,
        until_errors: int | None = None,
        sweep: Mapping[str, object] | None = None,
        trace_frames: int | str = 1000,
        out: str | os.PathLike[str] | None = None,
        force: bool = False,
        resume: bool = False,
        extend: bool = False,
        workers: int = 1,
        scheduler: "str | Client | None" = None,
        progress: bool = True,
    ) -> Results:
        """Simulate every scheme at every SNR.

        Args:
            snr_db: P, the mean total transmit power per slot over the noise power, in dB.
            frames: the number of frames per SNR and geometry, or the most under a stopping rule.
            modulation: "gaussian", "qpsk", "16qam", "64qam" or "256qam"; or with a code that has
                no rate, "adaptive".
            code: the channel code, such as {"type": "nr-ldpc", "symbols": 500, "rate": 0.5}.
            metrics: what else to measure: any `Metric`, such as "hardening"; and "sinr", "evm"
                and "bicm", which are measured per stream.
            outage: target rates in bit/s/Hz, for each user's outage probability.
            until_ci: stop a point once the half-width of its sum rate's interval is this small,
                and with a code that of its throughput.
            until_errors: stop a point once its streams have this many bit errors in all; with a
                code, block errors.
            sweep: parameters with their values, such as {"antennas": [2, 4]} or
                {"SAMAT.precoder": ["we", "ge"]}. Every combination is run.
            trace_frames: how many frames of each scheme and SNR are stored in `out`, spread over
                the geometries; or "all". With a code it is rounded up to whole codewords.
            out: the HDF5 file for the results and traces.
            force: replace `out`, once the new run is whole.
            resume: go on with an unfinished run of the same scenario, if there is one.
            extend: grow the finished run in `out` to this larger scenario.
            workers: the number of local processes.
            scheduler: a Dask scheduler's address or a Dask `Client`, to use in place of `workers`.
            progress: show a bar on standard error when the work takes long.
        """
        per_stream, own_metrics = split_metrics(metrics)
        settings = RunOptions(
            snr_db=snr_db,
            frames=frames,
            trace_frames=trace_frames,
            metrics=per_stream,
            outage=outage,
            until_ci=until_ci,
            until_errors=until_errors,
            sweep=sweep,
        )
        results = run_plan(
            lambda seed: Plan(_variant(self, modulation, code, own_metrics), seed, settings),
            self.seed,
            seed_was_drawn=self.seed == self._drawn_seed,
            output=Output(out, force=force, resume=resume, extend=extend),
            workers=workers,
            scheduler=scheduler,
            progress=progress,
        )
        if self.seed == self._drawn_seed:  # a resumed run goes on with the seed that it drew
            self.seed = self._drawn_seed = results.seed
        warn_of(results)
        warn_of_unread(settings.sweep, results)
        return results


def _variant(
    simulator: Simulator,
    modulation: str,
    code: Spec[Code] | None = None,
    metrics: Sequence[Metric] = (),
) -> Variant:
    """Combine a simulator's components with those that are given for one run."""
    return Variant(
        channel=simulator.channel,
        schemes=simulator.schemes,
        delay=simulator.delay,
        modulation=modulation,
        feedback=simulator.feedback,
        current_csit=simulator.current_csit,
        code=run_part("code", code or simulator.code),
        receiver_csi=simulator.receiver_csi,
        metrics=metrics,
    )


def design(
    scheme: Spec[Scheme],
    channel: Spec[Channel],
    snr_db: float,
    *,
    seed: int = 0,
    feedback: Spec[Feedback] = "exact",
    current_csit: Spec[Feedback] = "exact",
    receiver_csi: Spec[ReceiverCsi] = "exact",
) -> Design:
    """Return the beams and powers that a scheme chooses, as in the first geometry of a run.

    >>> import misolink as ml
    >>> ml.design("sbf", ml.ExponentialChannel(4, 0.9, (0, 2)), snr_db=20).powers
    array([50., 50.])
    """
    (level,) = snrs(number(snr_db, "the SNR in dB"))
    simulator = Simulator(
        channel,
        [scheme],
        seed=seed,
        feedback=feedback,
        current_csit=current_csit,
        receiver_csi=receiver_csi,
    )
    with pool(1, None):
        designed = design_point(single_case(simulator), scheme=0, snr_db=level, geometry=0)
    for text in designed.warnings:
        warn(text)
    if designed.floors is not None:
        min_rates, shortfalls = designed.floors
        if shortfalls.any():
            warn(f"the design misses min_rates: {shortfall_text(min_rates, shortfalls)}")
    return designed.design


def single_case(simulator: Simulator, modulation: str = "gaussian") -> Case:
    """Set up a simulator's channel and schemes without a sweep, to design or test them."""
    plan = Plan(_variant(simulator, modulation), simulator.seed, RunOptions(snr_db=0, frames=1))
    return attrs.evolve(plan.cases[0], run_size=None)
