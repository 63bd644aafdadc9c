"""The paper's Algorithms 1 and 2, which maximise Theta over a pair of beams."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

import misolink as ml
from misolink_schemes.beams.subspaces import Covariances, joint_range, scaled
from misolink_schemes.common import Array

METHODS = ("max-eig", "gradient")
MAX_RESTARTS = 1000
KRYLOV_SIZE = 24


class Ascent(NamedTuple):
    """The beams W, shape (antennas, 2), and Theta at the start and after each iteration."""

    beams: Array
    history: Array


def maximize_theta(
    covariances: Covariances, method: str = "max-eig", *, restarts: int = 4, seed: int = 0
) -> Ascent:
    """Maximise Theta(W) by improving one beam at a time, and keep the best of several starts.

    With w2 fixed, Theta = w1^H M(w2) w1. Algorithm 1 ("gradient") climbs this form, and
    Algorithm 2 ("max-eig") takes its top eigenvector. Both stop once Theta no longer changes.

    Args:
        covariances: (R_A, R_B), shape (2, antennas, antennas).
        restarts: random starts, up to 1,000. The same seed gives both methods the same ones.

    >>> channel = ml.ExponentialChannel(4, (0.95, 0.9), (0.3, 2.4))
    >>> round(float(maximize_theta(channel.covariances()).history[-1]), 3)
    12.622
    """
    matrices = ml.RayleighChannel(covariances).covariances()
    if len(matrices) != 2:
        raise ml.InputError(f"Theta is defined for two users, not {len(matrices)}")
    method = ml.options.choice(method, "method", METHODS)
    improve = _top_eigenvector if method == "max-eig" else _ascend
    rng = np.random.default_rng(ml.options.whole(seed, "seed", 0))
    basis = joint_range(matrices)[0]
    reduced = basis.conj().T @ scaled(matrices) @ basis
    best = None
    for _ in range(ml.options.whole(restarts, "restarts", 1, MAX_RESTARTS)):
        start = basis.conj().T @ (rng.standard_normal((len(basis), 2, 2)) @ [1, 1j])
        found = _alternate(reduced, start / np.linalg.norm(start, axis=0), improve)
        if best is None or found.history[-1] > best.history[-1] * (1 + 1e-9):
            best = found
    assert best is not None
    return Ascent(basis @ best.beams, best.history * np.einsum("kmm->k", matrices).real.prod())


def _alternate(matrices: Array, start: Array, improve: Callable[[Array, Array], Array]) -> Ascent:
    first, second = start.T
    history = [_value(_form(matrices, second), first)]
    for _ in range(5000):
        first = improve(_form(matrices, second), first)
        second = improve(form := _form(matrices, first), second)
        history.append(_value(form, second))
        if history[-1] - history[-2] <= 1e-12 * abs(history[-1]):
            break
    return Ascent(np.column_stack([first, second]), np.array(history))


def _form(matrices: Array, fixed: Array) -> Array:
    """M(w) = w^H R_B w R_A + w^H R_A w R_B - R_A w w^H R_B - R_B w w^H R_A."""
    (r_a, r_b), (a, b) = matrices, matrices @ fixed
    cross = np.outer(a, b.conj())
    form: Array = (
        np.vdot(fixed, b).real * r_a + np.vdot(fixed, a).real * r_b - cross - cross.conj().T
    )
    return form


def _value(form: Array, beam: Array) -> float:
    return float(np.vdot(beam, form @ beam).real)


def _top_eigenvector(form: Array, beam: Array) -> Array:
    """For a large array, the best beam in a Krylov space of the present one, which is cheaper."""
    if len(beam) <= 2 * KRYLOV_SIZE:
        top: Array = np.linalg.eigh(form)[1][:, -1]
        return top
    basis = beam[None]
    for _ in range(KRYLOV_SIZE - 1):
        step = form @ basis[-1]
        size = np.linalg.norm(step)
        for _ in range(2):  # once does not keep the basis orthogonal
            step -= (basis.conj() @ step) @ basis
        if np.linalg.norm(step) <= 1e-12 * size:
            break
        basis = np.vstack([basis, step / np.linalg.norm(step)])
    best: Array = np.linalg.eigh(basis.conj() @ form @ basis.T)[1][:, -1] @ basis
    return best


def _ascend(form: Array, beam: Array) -> Array:
    """One gradient step on the unit sphere, halved until it gains enough (Armijo)."""
    value = _value(form, beam)
    slope = form @ beam - value * beam
    rise, step = np.vdot(slope, slope).real, 4 / max(value, 1e-30)
    for _ in range(120):
        trial: Array = beam + step * slope
        trial /= np.linalg.norm(trial)
        if _value(form, trial) >= value + step * rise / 2:
            return trial
        step /= 2
    return beam
