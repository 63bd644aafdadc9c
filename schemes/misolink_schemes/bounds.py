"""Upper bounds on the sum rate with statistical and delayed CSIT, for any number of users."""

import numpy as np

import misolink as ml
from misolink_schemes.beams.subspaces import Covariances, joint_range
from misolink_schemes.common import Array


def cooperative_bound(
    covariances: Covariances, budget: float, *, frames: int = 20_000, seed: int = 0
) -> float:
    """Bound the sum rate from above by that of users who decode jointly, in bit/s/Hz.

    The bound is the largest E log2 det(I + H^H Q H) over transmit covariances Q with Tr Q = P,
    where H has the channels h_k ~ CN(0, R_k) as columns. No scheme with delayed feedback can exceed
    it if the slots fade independently. Current CSIT can, and so can a line of sight. The mean is
    taken over a seeded sample, and is good to about 0.01 bit at the default size.

    Args:
        covariances: R_k, shape (users, antennas, antennas).
        budget: P, linear and relative to the noise.
        frames, seed: the size and the seed of the sample.

    >>> covariances = ml.ExponentialChannel(4, (0.95, 0.9), (0.3, 2.4)).covariances()
    >>> round(cooperative_bound(covariances, 100), 1)
    13.4
    """
    from scipy.optimize import minimize

    matrices = ml.RayleighChannel(covariances).covariances()
    amplitude = np.sqrt(ml.options.number(budget, "budget", 0))
    rng = np.random.default_rng(ml.options.whole(seed, "seed", 0))
    basis = joint_range(matrices)[0]
    frames = ml.options.whole(frames, "frames", 1000, 1e7)
    channels = amplitude * matched_channels(basis.conj().T @ matrices @ basis, frames, rng)
    # The search is over V, with Q = V V^H / Tr(V V^H). The rate is concave in Q, so with a square
    # V every local maximum is the global one.
    start = np.eye(basis.shape[1], dtype=complex)
    # At low SNR the rates are tiny, so the loss is scaled up to suit the solver's tolerances.
    scale = min(_mean_log_det(channels, start)[0], 1)
    if scale <= 0:
        return 0.0

    def loss(flat: Array) -> tuple[float, Array]:
        nats, gradient = _mean_log_det(channels, flat.view(complex).reshape(start.shape))
        return -nats / scale, gradient.view(float).ravel() / -scale

    options = {"maxiter": 200, "ftol": 1e-7, "gtol": 1e-7}
    result = minimize(loss, start.view(float).ravel(), jac=True, method="L-BFGS-B", options=options)
    return float(-result.fun * scale / np.log(2))


def iid_bound(covariances: Covariances, budget: float) -> float:
    """Bound the sum rate with delayed CSIT in i.i.d. Rayleigh fading from above, in bit/s/Hz.

    It is K / (1 + 1/2 + ... + 1/K) E log2(1 + P norm(h)^2 / M). For K = M = 2 this is the bound of
    Vahid, Maddah-Ali and Avestimehr. With more users than antennas it holds, but is loose.

    Args:
        covariances: one multiple of the identity for all users, shape (users, antennas, antennas).
        budget: P, linear and relative to the noise.

    >>> round(iid_bound([np.eye(2)] * 2, 1000), 2)
    12.77
    """
    matrices = ml.RayleighChannel(covariances).covariances()
    users, antennas, _ = matrices.shape
    gain = matrices[0, 0, 0].real
    if abs(matrices - gain * np.eye(antennas)).max() > 1e-9 * gain:
        raise ml.InputError(
            "iid_bound needs uncorrelated antennas and users of one gain; "
            "cooperative_bound takes any covariances"
        )
    snr = gain * ml.options.number(budget, "budget", 0) / antennas
    # E ln(1 + X) is the integral of exp(-t) (1 - E exp(-t X)) over ln t. That integrand is smooth
    # at every SNR, so a plain sum over an even grid is accurate.
    step = 0.2
    t = np.exp(np.arange(-40 - np.log1p(snr * antennas), 4, step))
    nats = step * np.sum(np.exp(-t) * -np.expm1(-antennas * np.log1p(snr * t)))
    prelog = users / np.sum(1 / np.arange(1, users + 1))
    return float(prelog * nats / np.log(2))


def matched_channels(covariances: Array, frames: int, rng: np.random.Generator) -> Array:
    """Draw Rayleigh channels whose sample covariances equal `covariances` exactly.

    The result has the shape (frames, users, antennas).
    """
    channels = []
    for covariance in covariances:
        eigenvalues, eigenvectors = np.linalg.eigh(covariance)
        is_nonzero = eigenvalues > 1e-14 * eigenvalues[-1]
        draws = rng.standard_normal((frames, is_nonzero.sum(), 2)) @ [1, 1j]
        white = np.linalg.qr(draws)[0] * np.sqrt(frames)
        root = eigenvectors[:, is_nonzero] * np.sqrt(eigenvalues[is_nonzero])
        channels.append(white @ root.T)
    return np.stack(channels, axis=1)


def _mean_log_det(channels: Array, root: Array) -> tuple[float, Array]:
    """Return the mean of ln det(I + H^H Q H) over the frames, and its gradient with respect to V.

    V is `root`, and Q = V V^H / Tr(V V^H). The real and imaginary parts of the gradient are the
    derivatives with respect to those of V.
    """
    frames, users, antennas = channels.shape
    rows = channels.reshape(-1, antennas)
    norm = np.linalg.norm(root)
    unit_root = root / norm
    gains = (rows @ unit_root.conj()).reshape(channels.shape)  # This is (V^H H)^T.
    received = np.eye(users) + gains @ gains.conj().swapaxes(1, 2)
    nats = np.linalg.slogdet(received)[1].mean()
    gradient = rows.T @ np.linalg.solve(received, gains).reshape(rows.shape).conj() * (2 / frames)
    # The norm of V does not change Q, so the gradient has no part along V.
    radial = np.vdot(unit_root, gradient).real * unit_root
    return float(nats), (gradient - radial) / norm
