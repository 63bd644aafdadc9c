"""Opening users' files, and naming the cause where that fails."""

import codecs
import contextlib
import errno
import re
from collections.abc import Iterator
from pathlib import Path

from misolink.errors import InputError

UNDECODED = "\N{REPLACEMENT CHARACTER}"
HELD = "another program holds it open; close it there, or read a copy"

_OFFICE = "a spreadsheet; save the sheet as CSV"
_OCTAVE = "in Octave's binary format; write it with `save -v7`"
# Formats that are not read, by the bytes that they start with.
_FOREIGN = {
    b"Octave-1-": _OCTAVE,
    b"\x1f\x8b": "compressed by gzip; unpack it, or in Octave write it with `save -v7`",
    b"\xd0\xcf\x11\xe0": _OFFICE,
    b"version https://git-lfs": "a Git LFS pointer; fetch the data with `git lfs pull`",
    **dict.fromkeys((b"<!DOCTYPE", b"<!doctype", b"<html"), "a web page; download the raw file"),
    b"PAR1": "a Parquet file; write it with pandas' to_csv or with np.save",
    **{
        bytes([0x80, protocol]): "a pickle, which could run code; write it with np.save"
        for protocol in range(2, 6)
    },
}
_FOREIGN_ARCHIVES = {
    **dict.fromkeys((".xlsx", ".xlsm", ".ods", ".numbers"), _OFFICE),
    **dict.fromkeys((".pt", ".pth"), "a PyTorch file; write it with np.save"),
    ".zip": "an archive; unpack it",
}


@contextlib.contextmanager
def accessing(path: Path) -> Iterator[None]:
    """Turn an `OSError` from reading a file into an `InputError` that names the cause."""
    try:
        yield
    except OSError as error:
        if isinstance(error, BlockingIOError) or error.errno == errno.EBUSY:
            cause = HELD
        elif isinstance(error, FileNotFoundError):
            cause = "no such file"
        elif isinstance(error, PermissionError):
            # Windows reports a file that Excel has open in the same way as a forbidden one.
            cause = f"permission is denied. Either you may not read it, or {HELD}"
        else:
            cause = str(error.strerror or error)
        raise InputError(f"cannot read {path}: {cause}") from None


def refuse_foreign(path: Path, start: bytes) -> None:
    """Refuse a file whose first bytes, `start`, show a known format that misolink does not read."""
    known = _FOREIGN | {b"PK\x03\x04": _FOREIGN_ARCHIVES.get(path.suffix.casefold(), "")}
    for mark, description in known.items():
        if description and start.lstrip(b"\r\n").startswith(mark):
            raise InputError(f"cannot read {path}: it is {description}")


def read_text(path: Path, megabytes: int, kind: str) -> str:
    """Read a file in UTF-8, UTF-16 or UTF-32, and return its text with plain line ends.

    Bytes of a legacy code page become `UNDECODED`, which the caller refuses where it matters.

    Args:
        megabytes: the largest size that is read.
        kind: ends the message for a larger file, after "the limit for".
    """
    limit = megabytes * 1_000_000
    with accessing(path), path.open("rb") as stream:
        too_large = path.stat().st_size > limit
        # A pipe has no size, so the read is bounded as well.
        raw = b"" if too_large else stream.read(limit + 1)
        if too_large or len(raw) > limit:
            raise InputError(f"{path} is larger than the limit of {megabytes} MB for {kind}")
    text = raw.decode(_encoding(raw), errors="replace").lstrip("\ufeff").rstrip("\x1a")
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return text


def shortened(text: str, length: int = 60) -> str:
    """Cut text from a file to fit in a message, on one line."""
    return re.sub(r"\s+", " ", text[:length]) + ("..." if len(text) > length else "")


def _encoding(raw: bytes) -> str:
    """Guess the Unicode encoding from the byte order mark, or from a zero byte at the start."""
    if raw.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    if b"\0" in raw[:2]:
        return "utf-16-be" if raw[0] == 0 else "utf-16-le"
    return "utf-8"
