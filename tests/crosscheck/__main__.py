"""Run the cross-check. For the flags, see `PYTHONPATH=tests python -m crosscheck --help`."""

import argparse
import sys
import time
from collections import Counter

from loky import ProcessPoolExecutor

from crosscheck import coverage, generation
from crosscheck.checking import check, report
from misolink.engine.parallel.pools import NO_RESTARTS

ONE_THREAD = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1", "MKL_NUM_THREADS": "1"}


def parse_flags():
    parser = argparse.ArgumentParser(
        "crosscheck",
        description="Hold generated scenarios to the laws, and measure the confidence intervals.",
        formatter_class=argparse.ArgumentDefaultsHelpFormatter,
    )
    add = parser.add_argument
    add("--count", type=int, default=2100, help="how many scenarios to check")
    add("--first", type=int, default=0, help="the number of the first scenario")
    add("--seed", type=int, default=0, help="chooses the draws and the random scenarios")
    add("--repeats", type=int, default=200, help="runs for each interval's coverage; 0 for none")
    add("--compare-every", type=int, default=1, help="compare runs only in every nth scenario")
    add("--workers", type=int, default=2, help="how many processes to use")
    add("--scenario", type=int, help="print and check only the scenario with this number")
    return parser.parse_args()


def check_one(scenario):
    print(scenario.describe(), end="\n\n", flush=True)
    verdict = check(scenario)
    if verdict.refusal:
        print(f"Refused: {verdict.refusal}")
    for law, text in verdict.broken:
        print(f"{law}: {text}")
    if not verdict.broken:
        print("No law is broken.")
    return not verdict.broken


def check_many(scenarios, compare_every, pool):
    """Check the scenarios, print those that fail and a summary, and tell whether all pass."""
    by_law = Counter()
    failed = 0
    refused = 0
    seconds = 0.0
    compare = [scenario.number % compare_every == 0 for scenario in scenarios]
    results = zip(scenarios, pool.map(timed_check, scenarios, compare), strict=True)
    for done, (scenario, (verdict, cpu_time)) in enumerate(results, start=1):
        seconds += cpu_time
        if verdict.refusal:
            refused += 1
        if verdict.broken:
            failed += 1
            by_law.update({law for law, _ in verdict.broken})
            print(report(scenario, verdict), flush=True)
        if done % 100 == 0:
            print(f"{done} of {len(scenarios)} scenarios checked", file=sys.stderr)

    count = len(scenarios)
    print(f"\n{count} scenarios took {seconds / count:.2f} s of CPU time each.")
    print(f"{refused} were refused ({refused / count:.1%}), and {failed} broke a law.")
    for law, times in by_law.most_common():
        print(f"{times:6}  {law}")
    if failed:
        print(f"To see one, pass --seed {scenarios[0].series} --scenario NUMBER.")
    return not failed


def timed_check(scenario, compare):
    start = time.process_time()
    verdict = check(scenario, compare)
    return verdict, time.process_time() - start


def main():
    flags = parse_flags()
    if flags.scenario is not None:
        return check_one(generation.scenario(flags.scenario, flags.seed))
    numbers = range(flags.first, flags.first + flags.count)
    scenarios = [generation.scenario(number, flags.seed) for number in numbers]
    passed = True
    with ProcessPoolExecutor(flags.workers, env=ONE_THREAD | NO_RESTARTS) as pool:
        if scenarios:
            passed &= check_many(scenarios, flags.compare_every, pool)
        if flags.repeats:
            passed &= coverage.check_intervals(flags.repeats, flags.seed, pool)
    return passed


if __name__ == "__main__":
    sys.exit(0 if main() else 1)
