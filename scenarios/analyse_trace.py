"""Why did a frame fail? Trace SAMAT with 16-QAM, and ask the trace."""

import numpy as np

import misolink as ml
from misolink import analysis
from misolink_schemes import SAMAT


def main(out="out/analyse_trace", frames=20_000):
    channel = ml.RayleighChannel.exponential(4, (0.95, 0.9), (0.3, 2.4))
    simulator = ml.Simulator(channel, SAMAT(receiver="lmmse"), seed=1)
    simulator.run(35, frames, modulation="16qam", trace_frames="all", out=f"{out}.h5", force=True)

    trace = ml.load(f"{out}.h5").trace("SAMAT", 35)
    np.set_printoptions(precision=3, suppress=True)
    power, budget = analysis.power_profile(trace), trace.point.budget
    print("Mean power per slot / P:", power.mean.sum(axis=1) / budget)
    print("Peak power per slot / P:", power.slot_peak / budget)
    before, after = analysis.link_budget(trace)
    print("Interference / noise at A, per slot:", before.interference[:, 0])
    print("After combining, per stream:", after.interference)
    print("10% outage rates:", analysis.quantiles(trace, "rates", 0.1))
    print("Covariance error:", analysis.covariance_check(trace).error)
    for receiver in ("lmmse", "mmse-sic", "align"):
        print(f"BER with {receiver}: {analysis.redetect(trace, receiver).total_ber.rate:.2e}")
    (worst,) = analysis.worst_frames(trace, 1, by="bit_errors")
    print("", analysis.describe_frame(trace, worst), sep="\n")


if __name__ == "__main__":
    main()
