"""The default beams of common streams."""

import math

import numpy as np

from misolink.arrays import Array, total_gains
from misolink.signals.layout import Layout

MAX_ITERATIONS = 300


def default_common_beams(covariances: Array, layout: Layout) -> Array:
    """Return, for each common stream, a beam that all the users who decode it receive well.

    The result has the shape (antennas, common_streams).
    """
    if not layout.layers:
        return np.zeros((covariances.shape[1], 0), complex)
    beams = []
    for layer in layout.layers:
        layer_covariances = covariances[sorted(layer.users)]
        beams.append(_layer_beams(layer_covariances, len(layer.streams), layout.slots))
    return np.hstack(beams)


def _layer_beams(covariances: Array, streams: int, slots: int) -> Array:
    """Return the beams of one layer of common streams. Shape (antennas, streams).

    The streams are taken to be spread evenly over the slots. The beams of one slot are orthogonal,
    and all slots use the same ones.
    """
    antennas = covariances.shape[1]
    relative = covariances / total_gains(covariances)[:, None, None]
    relative = relative + 1e-9 / antennas * np.eye(antennas)  # so that no gain is ever 0
    streams_per_slot = math.ceil(streams / slots)
    beams = np.zeros((antennas, 0), complex)
    for count in range(min(antennas, streams_per_slot)):
        # The next beam lies in the orthogonal complement of the earlier ones.
        complement = np.linalg.svd(beams)[0][:, count:] if count else np.eye(antennas)
        beam = _max_product_beam(complement.conj().T @ relative @ complement)
        beams = np.column_stack([beams, complement @ beam])
    return beams[:, np.arange(streams) % beams.shape[1]]


def _max_product_beam(covariances: Array) -> Array:
    """Find a unit beam w at a local maximum of the product of the users' gains w^H R_k w.

    At a maximum, w equals the mean of R_k w / (w^H R_k w). A damped fixed-point iteration solves
    that equation, starting from the coherent sum of the users' strongest eigenvectors.
    """
    beam = np.zeros(covariances.shape[1], complex)
    for strongest in np.linalg.eigh(covariances).eigenvectors[..., -1]:
        beam += strongest * np.exp(1j * np.angle(np.vdot(strongest, beam)))
    for _ in range(MAX_ITERATIONS):
        beam /= np.linalg.norm(beam)
        products = covariances @ beam
        gains = (products @ beam.conj()).real
        step = (products / gains[:, None]).mean(axis=0)
        if abs(step - beam).max() < 1e-15:
            break
        beam += step
    # The phase is arbitrary, so it is fixed by making the largest entry real.
    largest = beam[np.argmax(abs(beam).round(9))]
    unit_beam: Array = beam * (abs(largest) / largest) / np.linalg.norm(beam)
    return unit_beam
