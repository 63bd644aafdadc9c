"""The figures of a run, recomputed from its trace by frame and by codeword, without misolink."""

from collections import Counter
from itertools import product
from typing import NamedTuple

import numpy as np

from crosscheck import reference

BITS = {"qpsk": 2, "16qam": 4, "64qam": 6, "256qam": 8}


class Step(NamedTuple):
    """One user decodes some streams, after it has cancelled others."""

    user: int
    layer: int | None  # None for its private streams
    streams: list
    cancelled: list


class Figures:
    """The figures of one geometry.

    Attributes:
        expected: by step, each frame's rate as the receiver knows it. Ergodic rates are its mean.
        achieved: the same on the true channel, which decides an outage.
        informed: the same for a receiver that knows the channel.
    """

    def __init__(self, geometry):
        self.geometry = geometry
        self.setup = geometry.setup
        self.frames = geometry.frames
        self.users = range(len(geometry.private))
        self.slots = self.setup["layout"]["slots"]
        self.linear = self.setup["receiver"] == "lmmse"
        pilots = self.setup["pilot_symbols"]
        data_share = 1 - pilots / self.setup["pilot_block"] if pilots else 1
        self.per_slot = data_share / self.slots

        self.sent = np.array([_has_power(frame) for frame in self.frames])  # (frames, streams)
        self.steps = [step for user in self.users for step in self._steps_of(user)]
        self.views = [self._views_of(user) for user in self.users]
        self.expected = self._rates(reference.rate)
        self.achieved = self.expected
        self.informed = self.expected
        if pilots:
            # The rate of a whole step is cut off at 0, also where its streams are decoded apart.
            uncut = self._rates(reference.generalised_information)
            self.achieved = {step: rates.clip(0) for step, rates in uncut.items()}
            self.informed = self._rates(reference.rate, informed=True)

    # Who decodes what.

    def _steps_of(self, user):
        steps = []
        cancelled = []
        for index, layer in enumerate(self.geometry.layers):
            if user in layer.users:
                steps.append(Step(user, index, layer.streams, cancelled))
                cancelled = cancelled + layer.streams
        return [*steps, Step(user, None, self.geometry.private[user], cancelled)]

    def _is_sent(self, streams):
        return self.sent[:, streams].any()

    def _messages(self, user):
        """List the steps that hold a part of the user's message."""
        found = []
        for step in self.steps:
            if step.user != user or not self._is_sent(step.streams):
                continue
            if step.layer is None or self.geometry.shares[step.layer, user] > 0:
                found.append(step)
        return found

    def listeners(self, layer):
        """List the users who must decode a layer. One who is not served has no need to."""
        users = self.geometry.layers[layer].users
        return [user for user in users if self._messages(user)] or users

    # Rates.

    def _views_of(self, user):
        error = None
        if self.setup["pilot_symbols"]:
            covariance = self.geometry.covariances[user]
            pilots = self.setup["pilot_symbols"]
            error = reference.estimation_error(covariance, pilots, self.geometry.budget)
        return [reference.view_of(frame, user, error) for frame in self.frames]

    def _rates(self, measure, informed=False):
        rates = {}
        for step in self.steps:
            views = self.views[step.user]
            if informed:
                views = [view.informed() for view in views]
            bits = [self._bits(measure, step, view) for view in views]
            rates[step.user, step.layer] = self.per_slot * np.array(bits)
        return rates

    def _bits(self, measure, step, view):
        bits = 0.0
        if step.layer is not None and len(view.true) > self.slots:
            # The layers carry the descriptions, and so cannot use them.
            layers = self.geometry.layers
            for_all = [len(layer.users) == len(self.users) for layer in layers]
            if step.layer == for_all.index(True):
                decoded = [s for layer in layers if step.user in layer.users for s in layer.streams]
                bits -= reference.description_cost(view, self.slots, decoded)
            view = view.first(self.slots)
        groups = [[stream] for stream in step.streams] if self.linear else [step.streams]
        for wanted in groups:
            if view.known[:, wanted].any():
                bits += measure(view, wanted, step.cancelled)
        return bits

    def private_rates(self, rates):
        return np.array([rates[user, None].mean() for user in self.users])

    def layer_rates(self, rates):
        layers = range(len(self.geometry.layers))
        return np.array([min(rates[k, n].mean() for k in self.listeners(n)) for n in layers])

    def user_rates(self, rates):
        return self.private_rates(rates) + self.layer_rates(rates) @ self.geometry.shares

    def power(self):
        return np.mean([np.sum(abs(frame.precoding) ** 2) / self.slots for frame in self.frames])

    def capacity(self):
        return self.per_slot * np.mean([reference.capacity(frame) for frame in self.frames])

    # Metrics.

    def leakage(self):
        views = [view.informed().first(self.slots) for view in self.views[-1]]
        if not self.geometry.layers:  # no layer has to be decoded for the descriptions
            views = [view.informed() for view in self.views[-1]]
        bits = np.mean([reference.rate(view, [0], []) for view in views])
        return self.per_slot * bits / (1 + self.power())

    def hardening(self):
        gains = np.array([[view.true[0] for view in views] for views in self.views])
        signal = abs(np.diagonal(gains.mean(axis=1))) ** 2
        received = (abs(gains) ** 2).sum(axis=2).mean(axis=1)
        return np.log2(1 + signal / (1 + received - signal))

    # Outage.

    def outages(self, rates, target):
        """Count each user's frames in outage."""
        counts = np.zeros(len(self.users), int)
        for index in range(len(self.frames)):
            in_frame = {step: values[index] for step, values in rates.items()}
            carried = self._with_sic if self._has_whole_messages(index) else self._with_shares
            for user in self.users:
                counts[user] += carried(in_frame, user, index) < target
        return counts

    def _steps_in(self, index, user):
        """List the user's steps that have power in a frame."""
        return [step for step in self._steps_of(user) if self.sent[index, step.streams].any()]

    def _payees(self, step):
        """List the users whose messages a step's streams may carry."""
        if step.layer is None:
            return [step.user]
        layer = self.geometry.layers[step.layer]
        return layer.users if layer.owner is None else [layer.owner]

    def _has_whole_messages(self, index):
        """Tell whether each user's message lies in its private streams or in a layer of its own."""
        for user in self.users:
            payees = [self._payees(step) for step in self._steps_in(index, user)]
            own = [each for each in payees if user in each]
            if own not in ([], [[user]]):
                return False
        return True

    def _with_sic(self, rates, user, index):
        """Return the least rate among the user's steps up to its own message."""
        least = np.inf
        for step in self._steps_in(index, user):
            least = min(least, rates[user, step.layer])
            if user in self._payees(step):
                return least
        return 0

    def _with_shares(self, rates, user, index):
        """Return the user's private rate plus its shares of what each layer carries."""
        total = rates[user, None]
        for layer, shares in enumerate(self.geometry.shares):
            least = min(rates[k, layer] for k in self.listeners(layer))
            total = total + shares[user] * least
        return total

    # Codewords.

    def words(self):
        """List each codeword's frames."""
        length = self.setup["code_symbols"]
        return [slice(start, start + length) for start in range(0, len(self.frames), length)]

    def is_lost(self, word, stream, user):
        """Tell whether a user decided on another message than the one that was encoded."""
        common = stream - sum(len(streams) for streams in self.geometry.private)
        for frame in self.frames[word]:
            if common >= 0:
                decided = frame.data["common_decisions"][common, user]
            else:
                decided = frame.data["decisions"][stream]
            if (decided != frame.data["messages"][stream]).any():
                return True
        return False

    def decoders(self, stream):
        """List the steps in which a stream must be decoded."""
        steps = [step for step in self.steps if stream in step.streams]
        return [s for s in steps if s.layer is None or s.user in self.listeners(s.layer)]

    def block_counts(self):
        """Count each stream's codewords that were sent, and those of them that failed."""
        sent = np.zeros(self.sent.shape[1], int)
        failed = np.zeros(self.sent.shape[1], int)
        for word in self.words():
            for stream in np.flatnonzero(self.sent[word].any(axis=0)):
                users = [step.user for step in self.decoders(stream)]
                sent[stream] += len(users) > 0  # a stream that nobody decodes has no message
                failed[stream] += any(self.is_lost(word, stream, user) for user in users)
        return sent, failed

    def mistaken_words(self):
        """Count the lost private words that were decoded as the message of an interferer.

        A word counts only if its SINR is enough for its rate, with a tenth to spare.

        Returns:
            The count, and for each word and interferer the chance that a guess would do the same.
        """
        mistaken = 0
        chances = []
        message_bits = self.geometry.message_bits
        for user, word in product(self.users, self.words()):
            views = self.views[user][word]
            heard = np.flatnonzero(np.any([view.true for view in views], axis=(0, 1)))
            for stream in set(self.geometry.private[user]) & set(heard):
                if not self.is_lost(word, stream, user):
                    continue
                carried = sum(reference.rate(view, [stream], []) for view in views)
                if carried < 1.1 * message_bits[stream]:
                    continue
                for other in heard[heard < len(message_bits)]:  # the rest are noise streams
                    if other != stream and message_bits[other] == message_bits[stream]:
                        mistaken += self._is_decoded_as(word, stream, other)
                        chances.append(2.0 ** -message_bits[stream])
        return mistaken, chances

    def _is_decoded_as(self, word, stream, other):
        decided = [frame.data["decisions"][stream] for frame in self.frames[word]]
        sent = [frame.data["messages"][other] for frame in self.frames[word]]
        return np.array_equal(decided, sent)

    def throughput(self):
        sent, failed = self.block_counts()
        return self.per_slot * (sent - failed) @ self.geometry.message_bits / len(self.frames)

    # Uncoded errors.

    def bit_counts(self):
        """Count the bits that were sent and those that were wrong, by (stream, user)."""
        bits = BITS[self.setup["modulation"]]
        sent = Counter()
        wrong = Counter()
        for user in self.users:
            streams = [s for step in self._steps_of(user) for s in step.streams]
            needed = [s for s in streams if user in [step.user for step in self.decoders(s)]]
            for word in self.words() if self.setup["code"] else [slice(None)]:
                lost = None
                if self.setup["code"]:
                    lost = [s for s in streams if self.is_lost(word, s, user)]
                for index in range(len(self.frames))[word]:
                    estimates = self._detect(index, user, bits, lost)
                    for stream in set(needed) & set(estimates):
                        _, label = reference.nearest(estimates[stream], bits)
                        sent[stream, user] += bits
                        labelled = self.frames[index].data["bits"][stream]
                        wrong[stream, user] += np.sum(label != labelled)
        return sent, wrong

    def _detect(self, index, user, bits, lost):
        """Estimate the symbols that a user decodes in a frame.

        Without a code, the receiver cancels its hard decisions, best SINR first. With one, it
        cancels in the order of the streams, except for those whose codeword is `lost`.
        """
        frame = self.frames[index]
        view = self.views[user][index]
        received = frame.data["received"][:, user]
        residual = np.where(frame.conjugated, received.conj(), received)
        cancelled = []
        estimates = {}
        for step in self._steps_of(user):
            left = [stream for stream in step.streams if self.sent[index, stream]]
            while left:
                filters = {stream: reference.mmse(view, stream, cancelled) for stream in left}
                if self.linear:
                    turn = left
                elif lost is None:
                    best = max(sinr for sinr, _ in filters.values())
                    turn = [s for s in left if filters[s][0] >= best * (1 - 1e-9)][:1]
                else:
                    turn = left[:1]
                for stream in turn:
                    estimates[stream] = np.vdot(filters[stream][1], residual)
                for stream in turn:
                    if lost is None:
                        symbol, _ = reference.nearest(estimates[stream], bits)
                    elif stream in lost:
                        continue
                    else:
                        symbol = frame.data["symbols"][stream]
                    residual = residual - view.known[:, stream] * symbol
                    cancelled.append(stream)
                left = [stream for stream in left if stream not in turn]
        return estimates


def _has_power(frame):
    """Mark the streams with a message that are sent. Noise streams are in no step."""
    sent = frame.precoding.any(axis=(0, 1)) | frame.descriptions.any(axis=0)
    return sent[: len(frame.data["symbols"])]
