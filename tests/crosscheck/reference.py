"""What one user gets from one frame, by dense linear algebra. Nothing here uses misolink."""

from functools import cache
from typing import NamedTuple

import numpy as np


class View(NamedTuple):
    """A user's samples are `true` @ symbols + CN(0, I). Descriptions are rows after the slots."""

    true: np.ndarray  # (rows, streams)
    known: np.ndarray  # what the receiver takes it to be
    noise: np.ndarray  # the covariance that the receiver assumes, its estimation error included

    def first(self, rows):
        return View(self.true[:rows], self.known[:rows], self.noise[:rows, :rows])

    def informed(self):
        """Return the view of a receiver that knows the channel."""
        return View(self.true, self.true, np.eye(len(self.true)))


def gram(columns):
    return columns @ columns.conj().T


def log2det(matrix):
    return np.linalg.slogdet(matrix)[1] / np.log(2)


def estimation_error(covariance, pilots, budget):
    """Return the covariance of the error of the linear MMSE estimate from orthogonal pilots."""
    antennas = len(covariance)
    heard = covariance + antennas / (pilots * budget) * np.eye(antennas)
    return covariance - covariance @ np.linalg.solve(heard, covariance)


def effective_channel(frame, h):
    """Return the gain of each stream in each row, for channels h of shape (slots, antennas)."""
    gains = np.einsum("tm,tms->ts", h.conj(), frame.precoding)
    gains[frame.conjugated] = gains[frame.conjugated].conj()
    return np.concatenate([gains, frame.descriptions])


def view_of(frame, user, error):
    """Return a user's view of a frame. `error` is None if it knows its channel."""
    true = effective_channel(frame, frame.data["channel"][:, user])
    noise = np.eye(len(true), dtype=complex)
    if error is None:
        return View(true, true, noise)
    estimates = frame.data["channel_estimates"][:, user]
    for s, t in np.ndindex(len(estimates), len(estimates)):
        # The error is circular, so a conjugated sample is uncorrelated with a plain one.
        same_estimate = estimates[s, 0] == estimates[t, 0]
        if same_estimate and frame.conjugated[s] == frame.conjugated[t]:
            shared = np.trace(error @ frame.precoding[s] @ frame.precoding[t].conj().T)
            noise[s, t] += shared.conj() if frame.conjugated[s] else shared
    return View(true, effective_channel(frame, estimates), noise)


def others(view, excluded):
    return [stream for stream in range(view.true.shape[1]) if stream not in excluded]


def rate(view, wanted, cancelled):
    """Return the bits that the receiver expects of the wanted streams, decoded together."""
    assumed = view.noise + gram(view.known[:, others(view, wanted + cancelled)])
    return log2det(assumed + gram(view.known[:, wanted])) - log2det(assumed)


def generalised_information(view, wanted, cancelled):
    """Return the bits that the receiver's metric achieves on the true channel.

    With B the known gains, V the assumed noise, and Y and Z the true covariances of y and y - B x,
    it is ln det(I + inv(V) B B^H) + tr(inv(V + B B^H) Y) - tr(inv(V) Z) nats.
    """
    rest = others(view, wanted + cancelled)
    mismatch = view.true - view.known
    disturbance = np.eye(len(mismatch)) + gram(view.true[:, rest]) + gram(mismatch[:, cancelled])
    of_samples = disturbance + gram(view.true[:, wanted])
    of_residual = disturbance + gram(mismatch[:, wanted])
    assumed = view.noise + gram(view.known[:, rest])
    with_signal = assumed + gram(view.known[:, wanted])
    nats = np.trace(np.linalg.solve(with_signal, of_samples))
    nats -= np.trace(np.linalg.solve(assumed, of_residual))
    return log2det(with_signal) - log2det(assumed) + nats.real / np.log(2)


def description_cost(view, slots, cancelled):
    """Return the bits that the descriptions tell a user beyond its own samples."""
    left = others(view, cancelled)
    return rate(view, left, cancelled) - rate(view.first(slots), left, cancelled)


def mmse(view, stream, cancelled):
    """Return a stream's SINR and its unbiased MMSE filter."""
    gain = view.known[:, stream]
    assumed = view.noise + gram(view.known[:, others(view, [stream, *cancelled])])
    direction = np.linalg.solve(assumed, gain)
    sinr = np.vdot(gain, direction).real
    return sinr, direction / max(sinr, 1e-300)


def capacity(frame):
    """Return the bits that cooperating users could get from each slot's power, by water-filling."""
    bits = 0.0
    for h, precoding in zip(frame.data["channel"], frame.precoding, strict=True):
        power = np.sum(abs(precoding) ** 2)
        gains = np.linalg.svd(h, compute_uv=False) ** 2
        gains = gains[gains > 1e-12 * gains[0]]
        while (power + np.sum(1 / gains)) / len(gains) < 1 / gains[-1]:
            gains = gains[:-1]
        level = (power + np.sum(1 / gains)) / len(gains)
        bits += np.sum(np.log2(level * gains))
    return bits


@cache
def qam(bits):
    """Return the points of Gray-mapped square QAM, and their labels of shape (points, bits)."""
    side = 2 ** (bits // 2)
    points = []
    labels = []
    for real, imaginary in np.ndindex(side, side):
        points.append(complex(2 * real + 1 - side, 2 * imaginary + 1 - side))
        label = (real ^ real >> 1) * side + (imaginary ^ imaginary >> 1)
        labels.append([int(bit) for bit in format(label, f"0{bits}b")])
    return np.array(points) / np.sqrt(np.mean(np.abs(points) ** 2)), np.array(labels)


def nearest(estimate, bits):
    """Return the QAM point that is nearest to an estimate, and its label."""
    points, labels = qam(bits)
    index = abs(points - estimate).argmin()
    return points[index], labels[index]
