"""Warnings of settings that are simulated as documented, but whose results may mislead."""

from functools import cached_property

import numpy as np

from misolink.arrays import abs2, total_gains
from misolink.channels.gaussian import ignores_gain
from misolink.components.channel import Channel
from misolink.engine.case import Case
from misolink.engine.frame_use import FrameUse, frame_use
from misolink.errors import warn
from misolink.feedback.noisy import gaussian_error
from misolink.feedback.uplink import UplinkPilots
from misolink.link.fading import Fading, coherence_of
from misolink.link.geometry import CsitModel
from misolink.link.streams import RandomStreams
from misolink.link.training import Pilots

# Of a channel's power, or of the noise if that is weaker: the least change that is warned of.
NOTICEABLE_CHANGE = 0.01
COMPARED_GEOMETRIES = 8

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
    """Collects a run's warnings over all its cases, so that each is given once."""

    def __init__(self) -> None:
        self._schemes: dict[str, dict[str, None]] = {}  # for each message, those it concerns

    def examine(self, case: Case, seed: int, snr_db: float) -> None:
        """Note what may mislead in a case, whose highest SNR is `snr_db`."""
        fading = case.geometry(0).fading
        messages = _of_geometries(case.channel, fading, seed)
        messages += _of_fading(fading, case.csit_model)
        for message in messages:
            self.note(message)
        for index, setup in enumerate(case.setups):
            if fading.model and fading.model.misstates_lags(np.array(setup.timing.times)):
                self.note(DEFAULT_SPECTRUM)
            for message in _SchemeCheck(case, index, snr_db).messages():
                self._schemes.setdefault(message, {})[setup.scheme] = None

    def note(self, message: str) -> None:
        self._schemes.setdefault(message, {})

    def warn(self) -> None:
        for message, schemes in self._schemes.items():
            warn(f"{', '.join(schemes)}: {message}" if schemes else message)


def _of_fading(fading: Fading, csit_model: CsitModel) -> list[str]:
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


def _of_geometries(channel: Channel, fading: Fading, seed: int) -> list[str]:
    """Find the settings of a user's channel that its `geometry` does not hand on."""
    if type(channel).geometry.__module__.startswith("misolink.") or fading.channel is channel:
        return []
    name = type(channel).__name__
    lost = []
    if coherence_of(channel) not in (1, fading.coherence_slots):
        lost.append("coherence_slots")
    if fading.model and not fading.is_modelled_with_memory:
        for option in ("time_correlation", "doppler_hz"):
            value = getattr(channel, option, None)
            if isinstance(value, int | float | tuple | list | np.ndarray) and np.any(value):
                lost.append(option)
    if ignores_gain(channel):
        lost.append("gain_db")
    messages = [
        f"{name}.{option} has no effect, since the channel that {name}.geometry returns has "
        f"settings of its own. Give {option} to that channel, and nothing that contradicts it"
        for option in lost
    ]
    for index in range(1, min(channel.geometries, COMPARED_GEOMETRIES)):
        if Fading(channel, RandomStreams(seed, index)).coherence_slots != fading.coherence_slots:
            messages.append(
                f"the geometries of {name} differ in coherence_slots, but schemes time their "
                "reports by the first one's. Give them all the same, and sweep it"
            )
    return messages


class _SchemeCheck:
    """Compares what one scheme does in a frame with how the channel changes over that frame."""

    def __init__(self, case: Case, index: int, snr_db: float) -> None:
        self._case = case
        self._index = index
        self._snr_db = snr_db
        self._budget = 10 ** (snr_db / 10)
        self._fading = case.geometry(0).fading
        self._layout = case.setups[index].layout
        self._timing = case.setups[index].timing

    def messages(self) -> list[str]:
        found = {
            CHANGING_PAIR: self._conjugates_on_another_channel(),
            PREVIOUS_BLOCK: self._reads_an_unrelated_block(),
            NOISY_MEAN: self._reads_a_noisy_mean(),
        }
        return [message for message, applies in found.items() if applies]

    @cached_property
    def _use(self) -> FrameUse:
        """It runs the scheme, so the checks ask for it last."""
        return frame_use(self._case.planning_context(self._index, self._snr_db))

    def _conjugates_on_another_channel(self) -> bool:
        if len(set(self._timing.block_starts[self._layout.history :])) == 1:
            return False
        for slot, partners in self._use.conjugates:
            if all(self._changes(partner, slot) for partner in partners):
                return True
        return False

    def _changes(self, first_slot: int, second_slot: int) -> bool:
        history = self._layout.history
        change = self._fading.change(
            self._timing.times, history + first_slot, history + second_slot
        )
        covariances = self._fading.covariances
        scattered = change.line_of_sight.scattered if change.line_of_sight else covariances
        gains = total_gains(covariances) / covariances.shape[1]
        fresh = total_gains(scattered) / scattered.shape[1] * (1 - abs2(change.correlation))
        return bool((fresh > NOTICEABLE_CHANGE * np.minimum(gains, 1 / self._budget)).any())

    def _reads_an_unrelated_block(self) -> bool:
        history = self._layout.history
        if not history or self._fading.coherence_slots == 1:
            return False
        starts = self._timing.block_starts
        if starts[0] == starts[history] or self._fading.has_memory(self._timing.times):
            return False
        blocks_read = {starts[instant] for instant, _ in self._use.reports}
        return bool(blocks_read) and max(blocks_read) < starts[history]

    def _reads_a_noisy_mean(self) -> bool:
        model = self._case.csit_model
        for current, feedback in ((False, model.feedback), (True, model.current_csit)):
            error = gaussian_error(feedback, self._fading.covariances, self._budget)
            if error is None:
                continue
            sight = self._fading.change(self._timing.times, 0, 0).line_of_sight
            if sight is None or not (error * sight.now).any():
                continue
            if any(kind == current for _, kind in self._use.reports):
                return True
        return False
