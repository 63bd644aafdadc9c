"""How stale must feedback be before the MAT family pays? Sum rate at 30 dB against user speed.

The carrier is 2 GHz, and feedback is one slot of 5 ms old.
"""

import numpy as np

import misolink as ml
from misolink_schemes import SBF, VMAT, ZF, Joint

HZ_PER_KMH = 2e9 / 299_792_458 / 3.6


def main(
    out="out/figure_stale_feedback",
    frames=50_000,
    speeds=(0, 1, 2, 3, 4, 5, 6, 8, 10, 12, 15, 20, 25, 30, 40),
    workers=2,
):
    channel = ml.RayleighChannel.exponential(
        4, (0.95, 0.9), (0.3, 2.4), doppler_hz=0, slot_seconds=5e-3, spectrum="gauss-markov"
    )
    schemes = [ZF("outdated", label="ZF on outdated CSIT"), Joint(), VMAT(), SBF()]
    sweep = {"doppler_hz": np.multiply(speeds, HZ_PER_KMH)}
    simulator = ml.Simulator(channel, schemes, seed=1, delay=1)
    results = simulator.run(
        30, frames, sweep=sweep, trace_frames=0, out=f"{out}.h5", force=True, workers=workers
    )
    figure, axes = ml.plots.figure("User speed (km/h)", "Sum rate (bit/s/Hz)")
    zero_forcing = results["ZF on outdated CSIT"].sum_rate
    for label in dict.fromkeys(point.scheme for point in results):
        rates = results[label].sum_rate
        axes.plot(speeds, rates, label=label)
        if (lead := rates - zero_forcing)[-1] > 0:
            after = np.argmax(lead > 0)
            crossing = np.interp(0, lead[after - 1 : after + 1], speeds[after - 1 : after + 1])
            print(f"{label} passes zero-forcing at {crossing:.1f} km/h")
    axes.set_ylim(0)
    axes.legend(fontsize="small", handlelength=3)
    ml.plots.save(figure, out)


if __name__ == "__main__":
    main()
