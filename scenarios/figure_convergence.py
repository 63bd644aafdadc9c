"""Theta per iteration under Algorithms 1 and 2, for random covariances with M = 4 and 8."""

import numpy as np

import misolink as ml
from misolink_schemes import maximize_theta


def main(out="out/figure_convergence", iterations=12):
    rng = np.random.default_rng(1)
    figure, axes = ml.plots.figure("Iteration", r"$\Theta_A$ (linear)")
    columns = {"iteration": np.arange(iterations + 1)}
    for antennas in (4, 8):
        factors = rng.standard_normal((2, antennas, antennas, 2)) @ [1, 1j]
        channel = ml.RayleighChannel(factors @ factors.conj().swapaxes(1, 2), normalize=True)
        for method, name in (("gradient", "Algorithm 1"), ("max-eig", "Algorithm 2")):
            history = maximize_theta(channel.covariances(), method, restarts=1).history
            label = f"M = {antennas}: {name} ({method})"
            columns[label] = history.take(columns["iteration"], mode="clip")
            axes.plot(columns["iteration"], columns[label], label=label)
    axes.set(ylim=0, xticks=range(0, iterations + 1, 2))
    axes.legend(fontsize="small", handlelength=3)
    ml.plots.save(figure, out)
    table = np.column_stack(list(columns.values()))
    np.savetxt(f"{out}.csv", table, "%.9g", ",", header=",".join(columns), comments="")


if __name__ == "__main__":
    main()
