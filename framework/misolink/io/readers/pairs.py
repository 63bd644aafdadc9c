"""Complex numbers that are stored as two real ones, and the names that show such pairs."""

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

Marks = tuple[str, ...]  # the words that mark one part of a complex number, such as "re"


class Pair(NamedTuple):
    """The positions of two names that make one complex number.

    They are the real and the imaginary part, or the magnitude and the phase if `polar` is set.
    """

    first: int
    second: int
    polar: bool


def is_real(values: Array) -> bool:
    """Tell whether all imaginary parts are zero, whatever the array's type."""
    return not np.iscomplexobj(values) or not values.imag.any()


def name_words(name: str) -> list[str]:
    """Split a name into lower-case words and numbers: "ReH_12" gives re, h, 12."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name[:LONGEST_NAME].replace("dB", " db"))
    spaced = re.sub(r"\|([^|]+)\|", r" abs \1 ", spaced)
    spaced = spaced.replace("\N{DEGREE SIGN}", " deg ").replace("\N{ANGLE}", " angle ")
    return re.findall(r"\d+|[^\W\d_]+", spaced.casefold().replace("in-phase", "inphase"))


def natural(name: str) -> str:
    """Return a key for natural sorting, in which H2 comes before H10."""
    return re.sub(r"\d+", lambda digits: digits[0].zfill(12), name)


def find_pairs(names: Sequence[str]) -> list[Pair]:
    """Find the pairs of names that differ only by re and im, I and Q, or magnitude and phase."""
    words = [name_words(name) for name in names]
    pairs = _match_marks(words, _REAL, _IMAGINARY, polar=False)
    pairs = pairs or _match_marks(words, (*_MAGNITUDE, "db"), (*_PHASE, "deg", "rad"), polar=True)
    for first, second in ("ri", "iq", "rj"):
        if pairs:
            break
        by_letter = _match_marks(words, (first,), (second,), polar=False)
        # A single letter may be chance, as among columns named a to z.
        if by_letter and 4 * len(by_letter) >= len(names):
            pairs = by_letter
    return sorted(pairs, key=lambda pair: min(pair.first, pair.second))


def joined(first: Array, second: Array, names: tuple[str, str], polar: bool, where: str) -> Array:
    """Combine real and imaginary parts, or magnitudes and phases if `polar`, into complex numbers.

    The two `names` give the units, such as dB and degrees. `where` starts an error message.
    """
    if first.shape != second.shape:
        raise InputError(
            f"{where}: {names[0]} has shape {first.shape} and {names[1]} has {second.shape}, "
            "so they are not the two parts of one array"
        )
    if not polar:
        values = first.astype(complex)
        values.imag = second.real
        return values
    magnitude = first.real.astype(float)
    phase = second.real.astype(float)
    in_db = _unit(name_words(names[0])) == "db"
    if not in_db and "gain" in name_words(names[0]):
        raise InputError(f"{where}: {names[0]} may be |h| or |h|^2; put mag or dB in its name")
    if not in_db and (magnitude < 0).any():
        raise InputError(f"{where}: {names[0]} is negative; if it is in dB, put dB in its name")
    with np.errstate(all="ignore"):  # what is not finite is refused later, with its place
        if in_db:
            magnitude = 10 ** (magnitude / 20)
        from_polar: Array = magnitude * np.exp(1j * _radians(phase, names[1], where))
    return from_polar


def unpacked(values: Array, layout: str | None, axis: int, where: str) -> Array:
    """Convert real values to complex ones, if the parts are "interleaved" or in "halves" along an
    axis.

    With any other `layout`, or if the values are complex already, they are returned as they are.
    """
    if layout not in ("interleaved", "halves") or not is_real(values) or not values.ndim:
        return values
    count, odd = divmod(values.shape[axis], 2)
    if odd:
        raise InputError(
            f'{where} has shape {values.shape}, but complex_parts = "{layout}" needs an even '
            f"number of values, not {values.shape[axis]}; leave out any index column"
        )
    if layout == "interleaved":
        real = 2 * np.arange(count)
        imaginary = real + 1
    else:
        real = np.arange(count)
        imaginary = real + count
    return joined(values.take(real, axis), values.take(imaginary, axis), ("", ""), False, where)


def _match_marks(names: list[list[str]], firsts: Marks, seconds: Marks, polar: bool) -> list[Pair]:
    """Pair names that differ only by a marker word, such as "h1 re" and "h1 im".

    The first name of a pair has one of the markers `firsts`, and the second one of `seconds`.

    Each name is given as its words.
    """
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
                partner = others.pop()
                pairs.append(Pair(place, partner, polar))
                taken.update((place, partner))
    return pairs


def _stems(words: list[str], marks: Marks) -> Iterator[str]:
    """Yield a name without its unit and without a marker such as "re", in each possible way.

    A mark may be glued to the start or the end of a word, as in "hre".
    """
    if _unit(words) in marks:
        yield " ".join(word for word in words if word not in _UNITS)
    words = [word for word in words if word not in _UNITS]
    for place, word in enumerate(words):
        if not (word.startswith(marks) or word.endswith(marks)):
            continue
        for mark in marks:
            for rest in dict.fromkeys((word.removesuffix(mark), word.removeprefix(mark))):
                if rest != word:
                    yield " ".join(filter(None, [*words[:place], rest, *words[place + 1 :]]))


def _unit(words: list[str]) -> str:
    """Return the unit that a name's words give: "db", "deg", "rad", or "" for none."""
    return next((_UNITS[word] for word in words if word in _UNITS), "")


def _radians(phase: Array, name: str, where: str) -> Array:
    """Convert phases to radians, by the unit in their name or else by their range."""
    unit = _unit(name_words(name))
    largest = np.abs(phase).max(initial=0)
    if not unit and largest > 2 * np.pi + 0.01:
        advice = "put deg or rad in its name"
        if largest > 360:
            raise InputError(f"{where}: {name} reaches {largest:g}, in an unknown unit; {advice}")
        message = f"{where}: phases pass 2 pi and are taken as degrees. To be sure, {advice}"
        warn(message)
        unit = "deg"
    return np.radians(phase) if unit == "deg" else phase
