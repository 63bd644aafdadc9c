"""`load`, which turns the files of one or more runs into `Results`."""

import os

from misolink.errors import flag, warn
from misolink.results.combining import names_of
from misolink.results.results import Results
from misolink.results.run import open_run


def load(path: str | os.PathLike[str], *more: str | os.PathLike[str]) -> Results:
    """Load the results and traces in a run's file. An unfinished run gives what it has so far.

    Several files are joined as by `Results.combine`, under their names. Nothing that a file names
    is imported or run.

    >>> import tempfile
    >>> import misolink as ml
    >>> channel = ml.ExponentialChannel(4, correlation=(0.95, 0.9), phase=(0.3, 2.4))
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     for seed in (1, 2):
    ...         ml.Simulator(channel, "sbf", seed=seed).run(10).save(f"{folder}/seed{seed}.h5")
    ...     both = ml.load(f"{folder}/seed1.h5", f"{folder}/seed2.h5")
    >>> [point.scheme for point in both]
    ['SBF [seed1]', 'SBF [seed2]']
    """
    runs = []
    for run_path in (path, *more):
        run = open_run(run_path)
        for problem in run.lost:
            advice = f"a run with {flag('resume')} recomputes the lost traces"
            warn(f"{problem}. The results are intact, and {advice}")
        runs.append(Results(run.points, run.scenario, run.versions, run.traces, run.absent))
    first, *others = runs
    if not others:
        return first
    return first.combine(*others, names=names_of([path, *more]))
