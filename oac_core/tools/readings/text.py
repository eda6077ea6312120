"""Decode a text file into lines, within the limits on the size of a file."""

import re

MAX_BYTES = 20_000_000
MAX_LINES = 500_000
NOT_TEXT = re.compile(r"[\0-\x08\x0e-\x1f\udc80-\udcff]")  # a control character, or a byte that was not decoded


def check_size(subject: str, size: int, limit: int = MAX_BYTES, unit: str = "bytes") -> None:
    """Raise if a file, or a part of it, is too large to read."""
    if size > limit:
        raise ValueError(f"{subject} {size:,} {unit}, which is past the limit of {limit:,}; save a smaller table")


def decode_lines(data: bytes, encoding: str | None) -> list[str]:
    """Return the lines of a text file, whichever convention ends them."""
    if encoding is None:
        encoding = _detect_encoding(data)
    try:
        text = data.decode(encoding, errors="surrogateescape")  # an undecodable byte becomes a lone surrogate
    except (LookupError, TypeError):
        raise ValueError(f"encoding={encoding!r} must name a text encoding, such as 'cp1250'") from None
    text = re.sub(r"\r\r?\n|\r", "\n", text)
    text = text.rstrip("\x1a")  # DOS programs end a file with Ctrl-Z
    invalid = NOT_TEXT.search(text)
    if invalid:
        line = text.count("\n", 0, invalid.start()) + 1
        raise ValueError(
            f"line {line} is not text in {encoding}; pass encoding=, or save the table as CSV or .xlsx "
            "(other binary files cannot be read)"
        )
    check_size("the file has", text.count("\n"), MAX_LINES, "lines")
    return normalise(text).split("\n")


def _detect_encoding(data: bytes) -> str:
    if data.startswith((b"\xff\xfe", b"\xfe\xff")):  # a byte order mark
        if data[2:4] == b"\0\0":
            return "utf-32"
        return "utf-16"
    if data.count(0) > len(data) / 4:  # in UTF-16, one byte of every ASCII character is zero
        if data[1::2].count(0) > data[::2].count(0):
            return "utf-16-le"
        return "utf-16-be"
    is_utf8 = data.decode(errors="ignore").encode() == data
    return "utf-8" if is_utf8 else "cp1252"


def normalise(text: str) -> str:
    """Replace typographic minus signs and spaces, but keep a no-break space that separates thousands."""
    text = text.replace("\u2212", "-").replace("\ufeff", "").replace("\u200b", "")
    return re.sub(r"[\xa0\u202f](?!(?<=\d.)\d{3})", " ", text)
