"""Match names that Unicode can write in several forms, and find different names that look alike.

An é may be one character, or an e with a combining accent. Names are compared in one form, but keep the file's own.
"""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable

# Other marks, such as + and %, carry a meaning. So do a minus sign, as in "z=-1" and "V-", and the point in ".5".
PUNCTUATION = re.compile(r"""[\s_,:;!?'’"()\[\]/–—] | (?<=\w)-(?=.) | -(?=\D) | (?<=\w)\. | \.(?!\d)""", re.VERBOSE)
BETWEEN_DIGITS = re.compile(r"(?<=\d)[\s_.,:/-]+(?=\d)")


def composed(text: str) -> str:
    """Return a text in Unicode's normal form C, which is the one that a keyboard types."""
    return unicodedata.normalize("NFC", text)


def both_forms(text: str) -> set[str]:
    """Return a text with its accents composed, and with its accents decomposed."""
    return {composed(text), unicodedata.normalize("NFD", text)}


def as_spelled_in(available: Iterable[str], name: str) -> str:
    """Return the available name that is `name` in some Unicode form, preferably its own, or `name` if there is none."""
    matches = [other for other in available if composed(other) == composed(name)]
    if name in matches or not matches:
        return name
    return matches[0]


def look_alikes(names: Iterable[str]) -> list[list[str]]:
    """Return the groups of names that differ only in case, punctuation or Unicode form."""
    groups = defaultdict(list)
    for name in names:
        folded = unicodedata.normalize("NFKC", name).casefold()
        parts = BETWEEN_DIGITS.split(folded)  # 1.1 and 11 are different numbers
        key = tuple(PUNCTUATION.sub("", part) for part in parts)
        groups[key].append(name)
    return [group for key, group in groups.items() if len(group) > 1 and any(key)]
