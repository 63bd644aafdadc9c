"""The two-user rate region at 10 dB, traced by the users' weights.

User B is 10 dB weaker, so the largest sum gives B nothing.
"""

import numpy as np

import misolink as ml
from misolink_schemes import SAMAT, SBF, ErgodicPower, Joint


def main(out="out/figure_rate_region", frames=50_000, steps=13, workers=2):
    channel = ml.RayleighChannel.exponential(4, (0.95, 0.9), (0.3, 1.3), gain_db=(0, -10))
    shares = [0, *np.linspace(0.5, 0.9, steps - 2).tolist(), 1]  # of user B
    weights = [(round(1 - share, 4), round(share, 4)) for share in shares]
    joint = [Joint(weights=w, label=f"Joint {w}") for w in weights]
    ergodic = [SAMAT(allocator=ErgodicPower(w), label=f"SAMAT {w}") for w in weights]
    simulator = ml.Simulator(channel, [*joint, *ergodic, SBF()], seed=1)
    results = simulator.run(
        10, frames, trace_frames=0, out=f"{out}.h5", force=True, workers=workers
    )
    print(results)
    rates = results.user_rates
    figure, axes = ml.plots.figure("Rate of user A (bit/s/Hz)", "Rate of user B (bit/s/Hz)")
    axes.plot(*rates[:steps].T, label="Joint", clip_on=False)
    axes.plot(*rates[steps:-1].T, label="SAMAT (ergodic)", clip_on=False)
    axes.plot(*rates[-1], linestyle="", label="SBF")
    axes.annotate(
        "equal weights",
        rates[1],
        (8, 70),
        textcoords="offset points",
        ha="center",
        arrowprops={"arrowstyle": "->"},
    )
    axes.set(xlim=(0, 1.15 * rates.max()), ylim=0)
    axes.legend(fontsize="small", handlelength=3)
    ml.plots.save(figure, out)


if __name__ == "__main__":
    main()
