"""Algorithms 1 and 2 of Dai and Clerckx, which find the pair of beams that is best for AMAT.

They maximise Theta(W) = Tr(W^H R_A W) Tr(W^H R_B W) - Tr(W^H R_A W W^H R_B W) over W = (w1, w2).
AMAT's approximate rate grows with Theta.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

import misolink as ml
from misolink_schemes.beams.subspaces import Covariances, joint_range, unit_trace
from misolink_schemes.common import Array

METHODS = ("max-eig", "gradient")
MAX_RESTARTS = 1000
MAX_ITERATIONS = 5000
MAX_HALVINGS = 120  # A gradient step is halved at most this often.
KRYLOV_SIZE = 24  # For a large array, a beam is sought in a subspace of this dimension.


class Ascent(NamedTuple):
    """The result of `maximize_theta`.

    Attributes:
        beams: the best W, shape (antennas, 2).
        history: the value of Theta at the start and after each iteration.
    """

    beams: Array
    history: Array


def maximize_theta(
    covariances: Covariances, method: str = "max-eig", *, restarts: int = 4, seed: int = 0
) -> Ascent:
    """Maximise Theta(W) by improving one beam at a time, and keep the best of several starts.

    Theta is the function of two beams W = (w1, w2) on which AMAT's approximate rate depends; see
    `theory.theta`. With w2 fixed, it is a quadratic form w1^H M(w2) w1, and likewise in w2.

    Args:
        covariances: (R_A, R_B), shape (2, antennas, antennas).
        method: "gradient" takes a gradient step on the form (Algorithm 1 of Dai and Clerckx), and
            "max-eig" takes its top eigenvector (Algorithm 2). Both stop once Theta stops growing.
        restarts: the number of random starts, up to 1,000.
        seed: the seed of the starts, which are the same for both methods.

    >>> channel = ml.ExponentialChannel(4, (0.95, 0.9), (0.3, 2.4))
    >>> round(float(maximize_theta(channel.covariances()).history[-1]), 3)
    12.622
    """
    matrices = ml.RayleighChannel(covariances).covariances()
    if len(matrices) != 2:
        raise ml.InputError(f"Theta is defined for two users, not {len(matrices)}")
    method = ml.options.choice(method, "method", METHODS)
    improve = _top_eigenvector if method == "max-eig" else _gradient_step
    rng = np.random.default_rng(ml.options.whole(seed, "seed", 0))
    basis = joint_range(matrices)[0]
    reduced = basis.conj().T @ unit_trace(matrices) @ basis
    restarts = ml.options.whole(restarts, "restarts", 1, MAX_RESTARTS)
    best = None
    for _ in range(restarts):
        draws = rng.standard_normal((len(basis), 2, 2)) @ [1, 1j]
        start = basis.conj().T @ draws
        ascent = _alternate(reduced, start / np.linalg.norm(start, axis=0), improve)
        if best is None or ascent.history[-1] > best.history[-1] * (1 + 1e-9):
            best = ascent
    assert best is not None
    # The search used covariances of trace 1, and Theta is linear in each covariance.
    traces = np.einsum("kmm->k", matrices).real
    return Ascent(basis @ best.beams, best.history * traces.prod())


def _alternate(
    covariances: Array, start: Array, improve: Callable[[Array, Array], Array]
) -> Ascent:
    """Improve the two beams of `start` in turn, until Theta stops growing.

    `improve(form, beam)` returns a beam v for which v^H form v is at least as large.
    """
    first, second = start.T
    history = [_form_value(_theta_form(covariances, second), first)]
    for _ in range(MAX_ITERATIONS):
        first = improve(_theta_form(covariances, second), first)
        form = _theta_form(covariances, first)
        second = improve(form, second)
        history.append(_form_value(form, second))
        if history[-1] - history[-2] <= 1e-12 * abs(history[-1]):
            break
    return Ascent(np.column_stack([first, second]), np.array(history))


def _theta_form(covariances: Array, fixed: Array) -> Array:
    """Return the matrix M(w) for which Theta = v^H M(w) v, with one beam w fixed and v the other.

    M(w) = w^H R_B w R_A + w^H R_A w R_B - R_A w w^H R_B - R_B w w^H R_A.
    """
    r_a, r_b = covariances
    r_a_w, r_b_w = covariances @ fixed
    gain_a = np.vdot(fixed, r_a_w).real
    gain_b = np.vdot(fixed, r_b_w).real
    cross = np.outer(r_a_w, r_b_w.conj())
    form: Array = gain_b * r_a + gain_a * r_b - cross - cross.conj().T
    return form


def _form_value(form: Array, beam: Array) -> float:
    return float(np.vdot(beam, form @ beam).real)


def _top_eigenvector(form: Array, beam: Array) -> Array:
    """Return the eigenvector of the largest eigenvalue of `form`.

    For a large array it is approximated within the Krylov space of `beam`, which is cheaper.
    """
    if len(beam) <= 2 * KRYLOV_SIZE:
        top: Array = np.linalg.eigh(form)[1][:, -1]
        return top
    basis = beam[None]
    for _ in range(KRYLOV_SIZE - 1):
        vector = form @ basis[-1]
        length = np.linalg.norm(vector)
        # One pass of Gram-Schmidt would not keep the basis orthogonal, because of rounding.
        for _ in range(2):
            vector -= (basis.conj() @ vector) @ basis
        if np.linalg.norm(vector) <= 1e-12 * length:
            break
        basis = np.vstack([basis, vector / np.linalg.norm(vector)])
    coordinates = np.linalg.eigh(basis.conj() @ form @ basis.T)[1][:, -1]
    best: Array = coordinates @ basis
    return best


def _gradient_step(form: Array, beam: Array) -> Array:
    """Move a unit beam v along the gradient of v^H form v, and return the new unit beam.

    The step is halved until it gains enough (Armijo's rule).
    """
    value = _form_value(form, beam)
    gradient = form @ beam - value * beam
    squared_norm = np.vdot(gradient, gradient).real
    step = 4 / max(value, 1e-30)
    for _ in range(MAX_HALVINGS):
        trial: Array = beam + step * gradient
        trial /= np.linalg.norm(trial)
        if _form_value(form, trial) >= value + step * squared_norm / 2:
            return trial
        step /= 2
    return beam
