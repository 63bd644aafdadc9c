"""The clock that the benchmarks share."""

import time

import numpy as np


def least_seconds(*jobs, rounds=5):
    """Return each job's least CPU time, over rounds in which the jobs take turns."""
    times = np.zeros((rounds, len(jobs)))
    for turn, index in np.ndindex(times.shape):
        start = time.process_time()
        jobs[index]()
        times[turn, index] = time.process_time() - start
    return times.min(axis=0)
