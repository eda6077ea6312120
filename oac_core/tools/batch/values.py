"""A parameter's value that arrives as text, from the `oac` command or from papermill. Nothing is evaluated."""

from __future__ import annotations

from decimal import Decimal
from typing import Any

CONSTANTS = {"none": None, "true": True, "false": False}


def parse_value(text: str) -> Any:
    """Return the value that `text` looks like: None, a truth value, a number, a list, or else text.

    A whole number without a decimal point becomes an int. The caller checks that the type is the one that it needs.

    >>> [parse_value(text) for text in ["1e4", "2.0", "-inf", "True", "none", "my.csv", "'12'"]]
    [10000, 2.0, -inf, True, None, 'my.csv', '12']
    >>> parse_value("[0, 2.5, max]")
    [0, 2.5, 'max']
    """
    text = text.strip()
    if text.lower() in CONSTANTS:
        return CONSTANTS[text.lower()]
    if _is_bracketed(text):
        return [parse_value(item) for item in list_items(text)]
    try:
        number = float(text)
    except ValueError:
        return unquote(text)
    if number.is_integer() and "." not in text:
        return int(Decimal(text))  # a float would round an integer above 2**53
    return number


def list_items(text: str) -> list[str]:
    """Return the text of each item of a list. The brackets around the list are optional.

    >>> list_items("[0,10]"), list_items("0,10"), list_items("5"), list_items("[]")
    (['0', '10'], ['0', '10'], ['5'], [])
    """
    text = text.strip()
    if not _is_bracketed(text):
        return split_at_commas(text)
    inside = text[1:-1].strip().removesuffix(",")
    if not inside:
        return []
    return split_at_commas(inside)


def split_at_commas(text: str) -> list[str]:
    """Split `text` at the commas that stand outside brackets and quotes.

    >>> split_at_commas("[0,10],'a,b',c")
    ['[0,10]', "'a,b'", 'c']
    """
    items = [""]
    depth = 0
    open_quote = ""
    for character in text:
        if open_quote:
            if character == open_quote:
                open_quote = ""
        elif character in "'\"" and _may_open_quote(items[-1]):
            open_quote = character
        elif character in "[({":
            depth += 1
        elif character in "])}" and depth > 0:
            depth -= 1
        elif character == "," and depth == 0:
            items.append("")
            continue
        items[-1] += character
    return items


def _may_open_quote(before: str) -> bool:
    """Return whether a quote can open after the text `before`. An apostrophe in a word opens none."""
    before = before.rstrip()
    return not before or before[-1] in ",:[({"


def unquote(text: str) -> str:
    """Return `text` without the spaces and the pair of quotes around it, if it has them."""
    text = text.strip()
    is_quoted = len(text) > 1 and text[0] + text[-1] in ("''", '""')
    return text[1:-1] if is_quoted else text


def _is_bracketed(text: str) -> bool:
    return text[:1] + text[-1:] in ("[]", "()")
