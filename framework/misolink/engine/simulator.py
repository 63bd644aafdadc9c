"""The simulator: a channel, schemes and a seed in; results and a file out."""

import os
import secrets
import warnings
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from misolink.arrays import decibels
from misolink.engine.case import Case
from misolink.engine.describe import differences, versions
from misolink.engine.plan import Plan, Settings
from misolink.engine.pools import pool
from misolink.engine.runner import execute
from misolink.engine.sweep import Variant
from misolink.errors import InputError, PowerWarning
from misolink.model.channel import Channel
from misolink.model.layout import Design
from misolink.model.scheme import Scheme
from misolink.parsing import SNR_RANGE_DB, number, whole
from misolink.registry import resolve
from misolink.results.results import Results
from misolink.storage.journal import Journal, journal
from misolink.storage.reading import Stored, load, started_points


class Simulator:
    """Drives schemes slot by slot over a channel.

    A result depends on the scenario and the seed alone: not on workers, tracing or resuming, nor
    on the other schemes and SNRs of the run, with which it shares its draws.

    Args:
        schemes: one or several, as instances or short names.
        seed: any whole number from 0. If None, one is drawn and recorded in the results.
        delay: of the feedback, in slots. A frame's slots lie this far apart.

    >>> import misolink as ml
    >>> channel = ml.RayleighChannel.exponential(4, correlation=(0.95, 0.9), phase=(0.3, 2.4))
    >>> results = ml.Simulator(channel, "sbf", seed=7).run(snr_db=15, frames=100_000)
    >>> round(results[0].sum_rate, 1)
    8.4
    """

    def __init__(self, channel: Channel, schemes: Any, *, seed: Any = None, delay: Any = 1) -> None:
        if isinstance(schemes, str | Mapping) or not isinstance(schemes, Iterable):
            schemes = [schemes]
        self.channel: Channel = resolve("channel", Channel, channel)
        self.schemes: list[Scheme] = [resolve("scheme", Scheme, scheme) for scheme in schemes]
        if not self.schemes:
            raise InputError("there are no schemes to simulate")
        self.seed = secrets.randbits(53) if seed is None else whole(seed, "seed", 0)
        self.delay = whole(delay, "delay", 1, 1e9)
        self._drawn_seed = self.seed if seed is None else None

    def run(
        self,
        snr_db: Any,
        frames: Any = 20_000,
        *,
        modulation: str = "gaussian",
        metrics: Any = (),
        outage: Any = None,
        until_ci: float | None = None,
        until_errors: int | None = None,
        sweep: Mapping[str, Any] | None = None,
        trace_frames: int | str = 1000,
        out: str | os.PathLike[str] | None = None,
        force: bool = False,
        resume: bool = False,
        workers: int = 1,
        scheduler: Any = None,
        progress: bool = True,
    ) -> Results:
        """Simulate every scheme at every SNR.

        Args:
            snr_db: P, the mean total transmit power per slot over the noise power, in dB.
            frames: per SNR and geometry; the cap under a stopping rule.
            modulation: "gaussian", "qpsk", "16qam", "64qam" or "256qam".
            metrics: any of "sinr", "evm" and "bicm", measured per stream.
            outage: target rates in bit/s/Hz, for each user's outage probability.
            until_ci: stop a point once the half-width of its sum rate's interval is this small.
            until_errors: stop a point once its streams have this many bit errors in all.
            sweep: parameters with their values, such as {"antennas": [2, 4]} or
                {"SAMAT.precoder": ["we", "ge"]}. Every combination is run.
            trace_frames: per scheme and SNR, spread over the geometries; or "all". Needs `out`.
            out: the HDF5 file for the results and traces.
            force: replace `out`, once the new run is whole.
            resume: go on with an unfinished run of the same scenario, if there is one.
            workers: local processes.
            scheduler: in their place, a Dask scheduler's address or a Dask `Client`.
            progress: show a bar on standard error when the work takes long.
        """
        settings = Settings(
            snr_db=snr_db,
            frames=frames,
            trace_frames=trace_frames,
            metrics=metrics,
            outage=outage,
            until_ci=until_ci,
            until_errors=until_errors,
            sweep=sweep,
        )
        if resume and (force or out is None):
            raise InputError("resume needs an output file, and does not go with force")
        plan = self._plan(settings, modulation)
        scenario = plan.scenario  # before the run can change a component's attributes
        with pool(workers, scheduler) as workforce:
            if out is None:
                execute(plan, workforce, None, progress)
                results = Results(started_points(plan.curves), scenario, versions())
            else:
                with journal(Path(out).expanduser(), resume=resume, force=force) as log:
                    earlier = log.earlier() if resume else None
                    if earlier is not None and self.seed == self._drawn_seed:
                        self.seed = self._drawn_seed = earlier.scenario["seed"]
                        plan = self._plan(settings, modulation)
                    if _begin(log, plan, earlier):
                        execute(plan, workforce, log, progress)
                        log.finish()
                results = load(out)
        _warn_of_power(results)
        return results

    def _plan(self, settings: Settings, modulation: str) -> Plan:
        return Plan(
            Variant(self.channel, self.schemes, self.delay, modulation), self.seed, settings
        )


def design(scheme: Any, channel: Channel, snr_db: float, *, seed: int = 0) -> Design:
    """The beams and powers that a scheme chooses, as in the first geometry of a run."""
    case = single_case(scheme, channel, seed)
    with pool(1, None):
        return case.design(0, number(snr_db, "the SNR in dB", *SNR_RANGE_DB), 0)


def single_case(scheme: Any, channel: Channel, seed: int, modulation: str = "gaussian") -> Case:
    simulator = Simulator(channel, [scheme], seed=seed)
    return simulator._plan(Settings(snr_db=0, frames=1), modulation).cases[0]


def _begin(log: Journal, plan: Plan, earlier: Stored | None) -> bool:
    """Prepare the output and take over earlier work. False if that work is already whole."""
    if earlier is not None:
        changes = list(differences(earlier.scenario, plan.scenario))
        if unfinished := log.folder.state.exists():
            changes += differences(earlier.versions, versions(), "versions")
        if changes:
            raise InputError(
                f"cannot resume {log.out} under a changed scenario: {'; '.join(changes[:4])}"
            )
        if not unfinished:
            return False
        for index, curve in earlier.curves.items():
            plan.curves[index] = curve
    log.describe(plan.scenario, versions(), plan.curves)
    log.begin(plan.covariances(), plan.trace_bytes(), earlier.parts if earlier else None)
    return True


def _warn_of_power(results: Results) -> None:
    over = [point for point in results if point.over_budget]
    for label in dict.fromkeys(point.scheme for point in over):
        first, *more = (point for point in over if point.scheme == label)
        warnings.warn(
            f"{first._name} transmits {decibels(first.power):.2f} dB, above its budget"
            + f" (as at {len(more)} more points)" * bool(more),
            PowerWarning,
            stacklevel=3,
        )
