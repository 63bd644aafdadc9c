"""The default beams of common streams."""

import numpy as np

from misolink.arrays import Array
from misolink.signals.layout import Layout


def shared_beams(covariances: Array, layout: Layout) -> Array:
    """Beams that a layer's users all hear well. Shape (antennas, common_streams)."""
    each = [
        _layer_beams(covariances[sorted(layer.users)], len(layer.streams), layout.slots)
        for layer in layout.layers
    ]
    return np.hstack(each) if each else np.zeros((covariances.shape[1], 0), complex)


def _layer_beams(covariances: Array, count: int, slots: int) -> Array:
    """The streams are taken to be spread evenly over the slots, which all use the same beams."""
    antennas = covariances.shape[1]
    beams = np.zeros((antennas, 0), complex)
    relative = covariances / np.einsum("kmm->k", covariances).real[:, None, None]
    relative = relative + 1e-9 / antennas * np.eye(antennas)  # so that no gain is ever 0
    for _ in range(min(antennas, -(-count // slots))):
        free = np.linalg.svd(beams)[0][:, beams.shape[1] :] if beams.size else np.eye(antennas)
        beams = np.column_stack([beams, free @ _heard_by_all(free.conj().T @ relative @ free)])
    return beams[:, np.arange(count) % beams.shape[1]]


def _heard_by_all(covariances: Array) -> Array:
    """A unit w at a maximum of the product of w^H R_k w, where w = mean of R_k w / (w^H R_k w)."""
    beam = np.zeros(covariances.shape[1], complex)
    for strongest in np.linalg.eigh(covariances)[1][..., -1]:
        beam += strongest * np.exp(1j * np.angle(np.vdot(strongest, beam)))
    for _ in range(300):
        beam /= np.linalg.norm(beam)
        heard = covariances @ beam
        step = (heard / (heard @ beam.conj()).real[:, None]).mean(axis=0)
        if abs(step - beam).max() < 1e-15:
            break
        beam += step
    largest = beam[np.argmax(abs(beam).round(9))]
    turned: Array = beam * (abs(largest) / largest) / np.linalg.norm(beam)
    return turned
