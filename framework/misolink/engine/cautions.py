"""Warnings about settings that are simulated as documented, but whose results may mislead."""

from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from misolink.arrays import Array, abs2, complex_normal, total_gains
from misolink.channels.gaussian import ignores_gain
from misolink.components.channel import Channel
from misolink.components.context import Context
from misolink.engine.case import Case
from misolink.errors import warn
from misolink.feedback.noisy import gaussian_error
from misolink.feedback.uplink import UplinkPilots
from misolink.link.fading import Fading, coherence_of
from misolink.link.geometry import CsitModel
from misolink.link.streams import RandomStreams
from misolink.link.training import Pilots
from misolink.signals.csit import Csit
from misolink.signals.layout import Design
from misolink.signals.transmission import Transmission

# A change of the channel between two slots gets a warning if its power exceeds this fraction of
# the channel's power, or of the noise power if that is weaker.
NOTICEABLE_CHANGE = 0.01
COMPARED_GEOMETRIES = 8  # this many geometries are checked for the same coherence_slots

DEFAULT_SPECTRUM = (
    "doppler_hz is given without spectrum, so the fading is Gauss-Markov, which has Jakes's "
    "correlation at a lag of one slot only. This run spans lags at which the two differ: set "
    'spectrum = "jakes", or "gauss-markov" to keep these results'
)
INDEPENDENT_SYMBOLS = (
    "the channel has memory, but that holds within a frame only, and each symbol of a codeword "
    "sees an independent fade. Give the code `fades`: 1 for a user who stands still, or as many "
    "as its symbols to keep these results"
)
LONG_PILOTS = (
    "there are more pilots than the channel's coherence_slots, so they would not fit into a "
    "fading block, and the estimates are better than any receiver could make them. Use fewer "
    "pilots, or raise coherence_slots to the pilots' block"
)
CHANGING_PAIR = (
    "the channel changes between the slots that send symbols and those that send their "
    "conjugates, so a code such as Alamouti's is not orthogonal. Unless that is what you study, "
    "give the channel coherence_slots that cover both slots, such as 2"
)
PREVIOUS_BLOCK = (
    "a frame starts with a fading block, so its outdated reports come from an earlier block, "
    "and say nothing of the present fading. For reports that age, give the channel "
    "time_correlation or doppler_hz in place of coherence_slots; or give the scheme slot_times "
    "that start later in the block"
)
NOISY_MEAN = (
    "noisy reports shrink and disturb the channel's line of sight too, although the transmitter "
    "could know that from long-term statistics. To corrupt only the scattered part, write a "
    "Feedback of your own"
)


class Cautions:
    """The warnings of a run, collected over all its cases so that each is given only once."""

    def __init__(self) -> None:
        self._messages: dict[str, None] = {}  # an ordered set

    def examine(self, case: Case, seed: int) -> None:
        """Collect the warnings about the channel's settings, without running any scheme."""
        fading = case.geometry(0).fading
        messages = _geometry_warnings(case.channel, fading, seed)
        messages += _block_fading_warnings(fading, case.csit_model)
        for setup in case.setups:
            if fading.model and fading.model.misstates_lags(np.array(setup.timing.times)):
                messages.append(DEFAULT_SPECTRUM)
        for message in messages:
            self.note(message)

    def note(self, message: str) -> None:
        """Add a warning."""
        self._messages[message] = None

    def warn(self) -> None:
        """Issue the collected warnings."""
        for message in self._messages:
            warn(message)


def scheme_warnings(case: Case, scheme: int, context: Context) -> list[str]:
    """List the warnings about what a scheme does on its channel. This may run the scheme."""
    label = case.setups[scheme].scheme
    return [f"{label}: {message}" for message in _SchemeCheck(case, scheme, context).messages()]


def _block_fading_warnings(fading: Fading, csit_model: CsitModel) -> list[str]:
    """List the warnings about a channel's `coherence_slots` that hold for every scheme."""
    messages = []
    if fading.drifts_within_blocks:
        messages.append(
            f"{type(fading.channel).__name__}.draw changes slowly from slot to slot, but its "
            f"coherence_slots holds each draw for {fading.coherence_slots} slots. If you do "
            "not mean block fading, give that attribute another name"
        )
    for part in csit_model:
        if isinstance(part, Pilots | UplinkPilots) and part.symbols > fading.coherence_slots > 1:
            messages.append(LONG_PILOTS)
    return messages


def _geometry_warnings(channel: Channel, fading: Fading, seed: int) -> list[str]:
    """List warnings about settings of a user's channel that its `geometry` method does not keep."""
    if type(channel).geometry.__module__.startswith("misolink.") or fading.channel is channel:
        return []
    name = type(channel).__name__
    ignored = []
    if coherence_of(channel) not in (1, fading.coherence_slots):
        ignored.append("coherence_slots")
    if fading.model and not fading.is_modelled_with_memory:
        for option in ("time_correlation", "doppler_hz"):
            value = getattr(channel, option, None)
            if isinstance(value, int | float | tuple | list | np.ndarray) and np.any(value):
                ignored.append(option)
    if ignores_gain(channel):
        ignored.append("gain_db")
    messages = [
        f"{name}.{option} has no effect, since the channel that {name}.geometry returns has "
        f"settings of its own. Give {option} to that channel, and nothing that contradicts it"
        for option in ignored
    ]
    for index in range(1, min(channel.geometries, COMPARED_GEOMETRIES)):
        if Fading(channel, RandomStreams(seed, index)).coherence_slots != fading.coherence_slots:
            messages.append(
                f"the geometries of {name} differ in coherence_slots, but schemes time their "
                "reports by the first one's. Give them all the same, and sweep it"
            )
    return messages


class _FrameUse(NamedTuple):
    """The reports that a scheme reads in a frame, and the slots in which it sends conjugates.

    Attributes:
        reports: for each report that is read, its instant and whether it is current CSIT.
        conjugates: pairs of a slot that sends a stream's conjugate and the slots that send the
            stream itself.
    """

    reports: set[tuple[int, bool]]
    conjugates: list[tuple[int, list[int]]]


def _probe_frame_use(context: Context) -> _FrameUse:
    """Find what a scheme does in a frame, by running it with arbitrary beams and unit powers."""
    rng = np.random.default_rng(0)
    layout = context.layout
    frames = context.transmitter.distinct_size(1)
    shape = context.users, context.antennas, frames
    reports: set[tuple[int, bool]] = set()

    def report(current: bool, instant: int) -> Array:
        reports.add((instant, current))
        h = complex_normal(np.random.default_rng(instant + 1), *shape)
        channels: Array = h * context.path_gain**0.5
        return channels

    beams = complex_normal(rng, context.users, context.antennas, layout.beams_per_user)
    beams /= np.linalg.norm(beams, axis=1, keepdims=True)
    design = Design(beams, np.ones(len(layout.power_names)))
    # A scheme sees only the reports, so the true channels need take no memory.
    unread = np.broadcast_to(0j, (layout.history + layout.slots, *shape))
    csit = Csit(unread, partial(report, False), partial(report, True))
    try:
        sent = context.transmitter.send(context.completed(design), csit)
    except Exception:  # the scheme may need its own design; a real fault will show in the run
        return _FrameUse(reports, [])
    return _FrameUse(reports, _conjugates(sent))


def _conjugates(sent: Transmission) -> list[tuple[int, list[int]]]:
    """Pair each slot that sends a stream's conjugate with the slots that send the stream itself."""
    plain_slots: dict[int, list[int]] = {}
    conjugated = []
    for slot, terms in enumerate(sent.slots):
        streams: set[int] = set()
        for term in terms:
            streams.update(term.weights)
        for stream in streams:
            if slot in sent.conjugated:
                conjugated.append((slot, stream))
            else:
                plain_slots.setdefault(stream, []).append(slot)
    return [(slot, plain_slots[stream]) for slot, stream in conjugated if stream in plain_slots]


class _SchemeCheck:
    """The checks that a scheme's use of reports and conjugates suits its channel's fading."""

    def __init__(self, case: Case, index: int, context: Context) -> None:
        self._case = case
        self._context = context
        self._budget = context.budget
        self._fading = case.geometry(0).fading
        self._layout = case.setups[index].layout
        self._timing = case.setups[index].timing

    def messages(self) -> list[str]:
        """List the warnings that apply to the scheme."""
        messages = []
        if self._conjugates_on_another_channel():
            messages.append(CHANGING_PAIR)
        if self._reads_an_unrelated_block():
            messages.append(PREVIOUS_BLOCK)
        if self._reads_a_noisy_mean():
            messages.append(NOISY_MEAN)
        return messages

    @cached_property
    def _use(self) -> _FrameUse:
        """Which reports the scheme reads, and where it conjugates. Finding out runs the scheme."""
        return _probe_frame_use(self._context)

    def _conjugates_on_another_channel(self) -> bool:
        """Tell whether the channel changes between sending a symbol and sending its conjugate."""
        if len(set(self._timing.block_starts[self._layout.history :])) == 1:
            return False
        for slot, partners in self._use.conjugates:
            if all(self._changes(partner, slot) for partner in partners):
                return True
        return False

    def _changes(self, first_slot: int, second_slot: int) -> bool:
        """Tell whether any user's channel changes noticeably between two slots of a frame."""
        history = self._layout.history
        change = self._fading.change(
            self._timing.times, history + first_slot, history + second_slot
        )
        covariances = self._fading.covariances
        scattered = change.line_of_sight.scattered if change.line_of_sight else covariances
        gains = total_gains(covariances) / covariances.shape[1]
        innovation = total_gains(scattered) / scattered.shape[1] * (1 - abs2(change.correlation))
        return bool((innovation > NOTICEABLE_CHANGE * np.minimum(gains, 1 / self._budget)).any())

    def _reads_an_unrelated_block(self) -> bool:
        """Tell whether all reports that the scheme reads come from earlier, independent fades."""
        history = self._layout.history
        if not history or self._fading.coherence_slots == 1:
            return False
        starts = self._timing.block_starts
        if starts[0] == starts[history] or self._fading.has_memory(self._timing.times):
            return False
        blocks_read = {starts[instant] for instant, _ in self._use.reports}
        return bool(blocks_read) and max(blocks_read) < starts[history]

    def _reads_a_noisy_mean(self) -> bool:
        """Tell whether the scheme reads noisy reports of a channel that has a line of sight."""
        model = self._case.csit_model
        for current, feedback in ((False, model.feedback), (True, model.current_csit)):
            error = gaussian_error(feedback, self._fading.covariances, self._budget)
            if error is None:
                continue
            sight = self._fading.change(self._timing.times, 0, 0).line_of_sight
            if sight is None or not (error * sight.now).any():
                continue
            if any(is_current == current for _, is_current in self._use.reports):
                return True
        return False
