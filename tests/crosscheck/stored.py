"""A run's file as dense arrays, read with h5py as docs/format.md describes it."""

import json
from dataclasses import dataclass
from typing import NamedTuple

import h5py
import numpy as np

# The reference reads what was drawn, sent and decoded, and none of the rates, SINRs or counts.
TABLES = ("blocks", "terms", "coefficients")
SIGNALS = ("channel", "channel_estimates", "symbols", "transmitted", "noise", "received")
SIGNALS += ("noise_symbols",)
BY_FRAME = (*SIGNALS, "geometry", "active", "bits", "messages", "decisions", "common_decisions")


class Frame(NamedTuple):
    """One frame of a trace."""

    precoding: np.ndarray  # (slots, antennas, streams), with the noise streams last
    conjugated: np.ndarray  # (slots,): whether the slot sends the symbols' conjugates
    descriptions: np.ndarray  # (descriptions, streams)
    data: dict  # its row of each dataset


class Layer(NamedTuple):
    streams: list
    users: list
    owner: int | None


@dataclass
class Geometry:
    """One geometry of a run with one point, and all of its frames."""

    setup: dict
    budget: float
    covariances: np.ndarray  # (users, antennas, antennas)
    private: list  # each user's streams
    layers: list
    shares: np.ndarray  # (layers, users)
    message_bits: np.ndarray | None  # (streams,)
    frames: list


def read(path):
    """List the geometries of a file that holds one point and traces all its frames."""
    with h5py.File(path) as file:
        setup = json.loads(file["results/0/setup"][()])
        results = _arrays(file["results/0"], ("snr_db", "shares", "mcs", "frames", "order"))
        covariances = file["covariances/0"][()]
        trace = _arrays(file["traces/0-0"], TABLES + BY_FRAME)
    frames = _frames(trace)
    geometries = []
    for index, own in enumerate(covariances):
        order = results["order"][0, index].tolist() if "order" in results else None
        private, layers = _streams(setup["layout"], own, order)
        shares = np.zeros((0, len(own)))
        if layers:
            shares = results["shares"][0, index].reshape(len(layers), len(own))
        geometry = Geometry(
            setup=setup,
            budget=10 ** (results["snr_db"][0] / 10),
            covariances=own,
            private=private,
            layers=layers,
            shares=shares,
            message_bits=results["mcs"][0, index, :, 1] if setup["code"] else None,
            frames=[frame for frame in frames if frame.data["geometry"] == index],
        )
        assert len(geometry.frames) == results["frames"][0, index], "the trace lacks frames"
        geometries.append(geometry)
    return geometries


def _arrays(group, names):
    return {name: group[name][()] for name in names if name in group}


def _frames(trace):
    _, slots, antennas = trace["transmitted"].shape
    streams = trace["symbols"].shape[1]
    if "noise_symbols" in trace:
        streams += trace["noise_symbols"].shape[1]
    datasets = {name: values for name, values in trace.items() if name in BY_FRAME}
    terms = iter(trace.get("terms", ()))
    position = 0
    frames = []
    for count, term_count, _ in trace["blocks"]:
        precoding = np.zeros((count, slots, antennas, streams), complex)
        conjugated = np.zeros(slots, bool)
        descriptions = {}
        for _ in range(term_count):
            slot, stream, direction_size, weight_size = next(terms)
            direction = trace["coefficients"][position : position + direction_size]
            position += direction_size
            weight = trace["coefficients"][position : position + weight_size]
            position += weight_size
            if slot < slots:
                conjugated[slot] |= stream >= streams
                term = direction.reshape(antennas, -1) * weight
                precoding[:, slot, :, stream % streams] += term.T
            elif stream >= 0:
                row = descriptions.setdefault(slot, np.zeros((count, streams), complex))
                row[:, stream] += weight
        for index in range(count):
            rows = np.array([row[index] for row in descriptions.values()]).reshape(-1, streams)
            data = {name: values[len(frames)] for name, values in datasets.items()}
            frames.append(Frame(precoding[index], conjugated, rows, data))
    return frames


def _streams(layout, covariances, order):
    """Return each user's private streams, and the layers in the order of decoding."""
    users = list(range(len(covariances)))
    named = users
    if order and min(order) >= 0:
        named = order
    elif layout["order_by_gain"]:
        gains = [round(np.log(np.trace(each).real), 9) for each in covariances]
        named = sorted(users, key=lambda user: -gains[user])

    private = []
    stream = 0
    for count in layout["streams"]:
        private.append(list(range(stream, stream + count)))
        stream += count

    layers = []
    for_all = [{"users": users, "owner": None}] * layout["common_streams"]
    for common in layout["commons"] or for_all:
        decoders = sorted(named[user] for user in common["users"])
        owner = None if common["owner"] is None else named[common["owner"]]
        if layers and layers[-1].users == decoders and layers[-1].owner == owner:
            layers[-1].streams.append(stream)
        else:
            layers.append(Layer([stream], decoders, owner))
        stream += 1
    return private, layers
