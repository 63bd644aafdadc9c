"""How SAMAT's power moves from its SBF part to its MAT part as the SNR grows, at M = 4."""

import numpy as np

import misolink as ml
from misolink_schemes import SAMAT


def main(out="out/figure_power_split", frames=2000, geometries=8, workers=2, snr_db="0:2.5:45"):
    channel = ml.RayleighChannel.exponential(4, (0.95, 0.9), phase="grid", geometries=geometries)
    simulator = ml.Simulator(channel, SAMAT(), seed=1)
    results = simulator.run(
        snr_db, frames, trace_frames=0, out=f"{out}.h5", force=True, workers=workers
    )
    powers = np.array([[design.powers for design in point.designs] for point in results])
    shares = powers.mean(axis=1) / (3 * results.array("budget")[:, None])
    first, extra = shares[:, :4].sum(axis=1), shares[:, [5, 6, 8, 9]].sum(axis=1)
    figure, axes = ml.plots.figure("SNR (dB)", "Share of the frame's power (%)")
    axes.plot(results.snr_db, 100 * extra, label="SBF part: extra symbols (P6, P7, P9, P10)")
    axes.plot(results.snr_db, 100 * (1 - first - extra), label="MAT part: relays (P5, P8)")
    axes.plot(results.snr_db, 100 * first, label="Both: first slot (P1 to P4)")
    axes.set_ylim(-2, 100)
    axes.legend(fontsize="small", handlelength=3)
    ml.plots.save(figure, out)


if __name__ == "__main__":
    main()
