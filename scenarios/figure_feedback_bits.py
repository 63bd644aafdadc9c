"""How many feedback bits does a scheme need? Sum rate at 30 dB against the bits of each report.

Reports are quantised by random vectors and are one slot old, over which the fading keeps a
correlation of 0.9. Thin lines mark the rates with exact reports.
"""

import misolink as ml
from misolink_schemes import AMAT, MAT, SAMAT, SBF, VMAT, ZF


def main(
    out="out/figure_feedback_bits",
    frames=50_000,
    bits=(0, 2, 4, 6, 9, 12, 16, 20, 25, 30, 40),
    workers=2,
):
    channel = ml.RayleighChannel.exponential(4, (0.95, 0.9), (0.3, 1.1), time_correlation=0.9)
    schemes = [
        SAMAT(),
        VMAT(),
        AMAT("opt", label="AMAT (opt)"),
        MAT(),
        ZF("outdated", label="ZF on outdated reports"),
        SBF(label="SBF, no feedback"),
    ]
    exact = ml.Simulator(channel, schemes, seed=1).run(30, frames, workers=workers)
    simulator = ml.Simulator(channel, schemes, seed=1, feedback={"type": "rvq", "bits": 0})
    sweep = {"feedback.bits": bits}
    results = simulator.run(
        30, frames, sweep=sweep, trace_frames=0, out=f"{out}.h5", force=True, workers=workers
    )
    print(results, exact, sep="\n\n")
    figure, axes = ml.plots.figure("Feedback bits per report", "Sum rate (bit/s/Hz)")
    for limit in exact:
        (line,) = axes.plot(bits, results[limit.scheme].sum_rate, label=limit.scheme)
        style = {"color": line.get_color(), "linewidth": 0.5, "linestyle": "-", "marker": ""}
        axes.axhline(limit.sum_rate, **style)
    axes.set_ylim(0)
    axes.legend(fontsize="small", handlelength=3)
    ml.plots.save(figure, out)


if __name__ == "__main__":
    main()
