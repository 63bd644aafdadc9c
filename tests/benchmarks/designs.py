"""How quick and how good the optimised designs are. Name a section to run it alone."""

import resource
import sys
import time
from pathlib import Path

import numpy as np
from loky import ProcessPoolExecutor, get_reusable_executor

sys.path.insert(0, str(Path(__file__).parents[1]))

import cases
import misolink as ml
from frames import FreeRelays
from misolink_schemes import AMAT, RSMA, SAMAT, SBF, VMAT, Digital, Joint, theory

SCHEMES = {
    "sqp": SAMAT(),
    "ergodic": SAMAT(allocator="ergodic"),
    "joint": Joint(),
    "rsma": RSMA(),
    "digital": Digital(),
    "a user's": ml.Optimized(FreeRelays()),
}


def seconds(scheme, channel, snr_db):
    start = time.process_time()
    ml.design(scheme, channel, snr_db)
    return time.process_time() - start


def large(name):
    return seconds(SCHEMES[name], cases.usual(64), 20), resource.getrusage(
        resource.RUSAGE_SELF
    ).ru_maxrss / 1e3


def times():
    ml.design(Joint(), cases.usual(), 0)  # imports
    taken = [
        [seconds(s, cases.usual(), snr_db) for s in SCHEMES.values()] for snr_db in range(0, 41, 5)
    ]
    print(
        "CPU seconds per design at M = 4 over 0 to 40 dB; and at M = 64 and 20 dB, in a new process"
    )
    for name, each in zip(SCHEMES, np.transpose(taken), strict=True):
        with ProcessPoolExecutor(1) as process:
            slow, megabytes = process.submit(large, name).result()
        small = f"median {np.median(each):.2f}, worst {max(each):.2f}"
        print(f"  {name:9} {small}; {slow:5.1f} and {megabytes:.0f} MB")


def gains():
    results = cases.run(cases.grid(), [SBF(), *SCHEMES.values()], "0:10:40", 100_000, workers=2)
    print(
        "Sum rates at M = 4, |t| = (0.95, 0.9), eight phase gaps", results.side_by_side(), sep="\n"
    )
    print(results["Digital"])


def leads(index):
    """Each claim's lead in bits, with the half-width of its paired interval."""
    channel, snr_db = cases.random_case(index)
    rivals = [
        SAMAT(),
        SBF(),
        *(SBF(p) for p in ("we", "slnr", "dominant")),
        SAMAT("we"),
        AMAT(),
        AMAT("opt"),
        VMAT(),
    ]
    schemes = [SCHEMES[name] for name in ("ergodic", "joint", "rsma", "digital")]
    ergodic, joint, rsma, digital, *others = cases.run(
        channel, schemes + rivals, snr_db, 100_000, seed=index
    )
    assert all(
        point.achievable and not point.over_budget for point in (ergodic, joint, rsma, digital)
    )

    def lead(point, rivals):
        found = point.difference(max(rivals, key=lambda rival: rival.sum_rate))
        return found.value, found.ci95

    bound = theory.cooperative_bound(channel.covariances(), digital.budget)
    return {
        "ergodic over sqp and SBF": lead(ergodic, others[:2]),
        "joint over the paper's": lead(joint, others),
        "digital over rsma": lead(digital, [rsma]),
        "digital over joint": lead(digital, [joint]),
        "the bound over digital": (bound - digital.sum_rate, digital.sum_rate_ci95),
    }


def random_cases(count=100):
    found = list(get_reusable_executor(2).map(leads, range(count)))
    print(f"Leads in {count} random cases, bit/s/Hz")
    for claim in found[0]:
        lead, half = np.transpose([case[claim] for case in found])
        lost = [
            f"{n} ({lead[n]:+.3f} +- {half[n]:.3f})"
            for n in np.flatnonzero(lead < -2 * half - 0.002)
        ]
        print(
            f"  {claim:25} worst {lead.min():+.3f}, median {np.median(lead):+.3f}, "
            f"best {lead.max():+.3f}"
        )
        print(f"    lost beyond the noise in cases: {', '.join(lost) or 'none'}")


if __name__ == "__main__":
    for section in (times, gains, random_cases):
        if section.__name__ in sys.argv[1:] or not sys.argv[1:]:
            section()
