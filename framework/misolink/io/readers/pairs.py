"""Complex numbers that are stored as two real ones, and the names that tell so."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from misolink.arrays import Array
from misolink.errors import InputError, warn

LAYOUTS = ("interleaved", "halves", "separate", "none")
LONGEST_NAME = 200

_REAL = ("realpart", "real", "re", "inphase")
_IMAGINARY = ("imaginarypart", "imagpart", "imaginary", "imag", "img", "im", "quadrature", "quad")
_MAGNITUDE = ("magnitude", "amplitude", "modulus", "ampl", "mag", "amp", "abs", "mod", "gain")
_PHASE = ("argument", "phase", "angle", "theta", "arg", "ang", "pha", "phi", "ph")
_UNITS = {"db": "db", "deg": "deg", "degree": "deg", "degrees": "deg", "lin": "", "linear": ""}
_UNITS |= {"dbm": "db", "rad": "rad", "radian": "rad", "radians": "rad"}

Marks = tuple[str, ...]


class Pair(NamedTuple):
    """The places of two names that make one complex number."""

    first: int
    second: int
    polar: bool


def is_real(values: Array) -> bool:
    return not np.iscomplexobj(values) or not values.imag.any()


def name_words(name: str) -> list[str]:
    """The words and numbers of a name in lower case: "ReH_12" is re, h, 12."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name[:LONGEST_NAME].replace("dB", " db"))
    spaced = re.sub(r"\|([^|]+)\|", r" abs \1 ", spaced)
    spaced = spaced.replace("\N{DEGREE SIGN}", " deg ").replace("\N{ANGLE}", " angle ")
    return re.findall(r"\d+|[^\W\d_]+", spaced.casefold().replace("in-phase", "inphase"))


def natural(name: str) -> str:
    """A key that sorts H2 before H10."""
    return re.sub(r"\d+", lambda digits: digits[0].zfill(12), name)


def find_pairs(names: Sequence[str]) -> list[Pair]:
    """The names that differ only by re and im, I and Q, or magnitude and phase, in their order."""
    words = [name_words(name) for name in names]
    pairs = _matched(words, _REAL, _IMAGINARY, polar=False)
    pairs = pairs or _matched(words, (*_MAGNITUDE, "db"), (*_PHASE, "deg", "rad"), polar=True)
    for first, second in ("ri", "iq", "rj"):
        by_letter = [] if pairs else _matched(words, (first,), (second,), polar=False)
        # A single letter may be chance, as among columns named a to z.
        if by_letter and 4 * len(by_letter) >= len(names):
            pairs = by_letter
    return sorted(pairs, key=lambda pair: min(pair.first, pair.second))


def joined(first: Array, second: Array, names: tuple[str, str], polar: bool, where: str) -> Array:
    """The complex numbers from real and imaginary parts, or from magnitudes and phases."""
    if first.shape != second.shape:
        raise InputError(
            f"{where}: {names[0]} has shape {first.shape} and {names[1]} has {second.shape}, "
            "so they are not the two parts of one array"
        )
    if not polar:
        values = first.astype(complex)
        values.imag = second.real
        return values
    magnitude, phase = first.real.astype(float), second.real.astype(float)
    in_db = _unit(name_words(names[0])) == "db"
    if not in_db and "gain" in name_words(names[0]):
        raise InputError(f"{where}: {names[0]} may be |h| or |h|^2; put mag or dB in its name")
    if not in_db and (magnitude < 0).any():
        raise InputError(f"{where}: {names[0]} is negative; if it is in dB, put dB in its name")
    with np.errstate(all="ignore"):  # what is not finite is refused later, with its place
        magnitude = 10 ** (magnitude / 20) if in_db else magnitude
        turned: Array = magnitude * np.exp(1j * _radians(phase, names[1], where))
    return turned


def unpacked(values: Array, layout: str | None, axis: int, where: str) -> Array:
    """Real values as complex ones, if they lie "interleaved" or in "halves" along an axis."""
    if layout not in ("interleaved", "halves") or not is_real(values) or not values.ndim:
        return values
    count, odd = divmod(values.shape[axis], 2)
    if odd:
        raise InputError(
            f'{where} has shape {values.shape}, but complex_parts = "{layout}" needs an even '
            f"number of values, not {values.shape[axis]}; leave out any index column"
        )
    real = 2 * np.arange(count) if layout == "interleaved" else np.arange(count)
    imaginary = real + (1 if layout == "interleaved" else count)
    return joined(values.take(real, axis), values.take(imaginary, axis), ("", ""), False, where)


def _matched(names: list[list[str]], firsts: Marks, seconds: Marks, polar: bool) -> list[Pair]:
    waiting: dict[str, list[int]] = defaultdict(list)
    for place, words in reversed(list(enumerate(names))):
        for stem in _stems(words, seconds):
            waiting[stem].append(place)
    pairs = []
    taken: set[int] = set()
    for place, words in enumerate(names):
        for stem in _stems(words, firsts):
            others = waiting[stem]  # equal names, as in re, im, re, im, pair up in their order
            while others and (others[-1] in taken or others[-1] == place):
                others.pop()
            if others and place not in taken:
                pairs.append(Pair(place, others.pop(), polar))
                taken.update(pairs[-1][:2])
    return pairs


def _stems(words: list[str], marks: Marks) -> Iterator[str]:
    """What is left of a name without a mark, which may be glued to a word, and without units."""
    if _unit(words) in marks:
        yield " ".join(word for word in words if word not in _UNITS)
    words = [word for word in words if word not in _UNITS]
    for place, word in enumerate(words):
        for mark in marks if word.startswith(marks) or word.endswith(marks) else ():
            for rest in dict.fromkeys((word.removesuffix(mark), word.removeprefix(mark))):
                if rest != word:
                    yield " ".join(filter(None, [*words[:place], rest, *words[place + 1 :]]))


def _unit(words: list[str]) -> str:
    return next((_UNITS[word] for word in words if word in _UNITS), "")


def _radians(phase: Array, name: str, where: str) -> Array:
    unit, largest = _unit(name_words(name)), np.abs(phase).max(initial=0)
    if not unit and largest > 2 * np.pi + 0.01:
        advice = "put deg or rad in its name"
        if largest > 360:
            raise InputError(f"{where}: {name} reaches {largest:g}, in an unknown unit; {advice}")
        message = f"{where}: phases pass 2 pi and are taken as degrees. To be sure, {advice}"
        warn(message)
        unit = "deg"
    return np.radians(phase) if unit == "deg" else phase
