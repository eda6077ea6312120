"""Read NAME=VALUE arguments as people type them, by the type of each default. Nothing is evaluated."""

import json
import math
from contextlib import suppress
from decimal import Decimal
from typing import Any

MAX_POINTS = 10_000
TRUTH = dict.fromkeys(["true", "yes", "on", "1"], True) | dict.fromkeys(["false", "no", "off", "0"], False)
EXPECTED = {
    bool: "true or false",
    int: "a whole number, such as 4 or 1e4",
    float: "a number, such as 2.5 or inf",
    list: "a list like its default, such as [0,10]",
    dict: 'a JSON object, such as {"a":1}',
}


def read_grid(arguments: list[str], examples: dict[str, Any], *, sweep: bool) -> dict[str, list[Any]]:
    """The distinct values of each named parameter. `examples` holds a value of each one's type, or None."""
    grid: dict[str, list[Any]] = {}
    for argument in arguments:
        name, equals, text = argument.partition("=")
        if not equals:
            raise ValueError(f"{argument!r} is not NAME=VALUE; write q=3 or q=3,4 with no spaces")
        if name not in examples:
            known = ", ".join(examples) or "none (tag the cell that sets them 'parameters')"
            raise ValueError(f"unknown parameter {name!r}; this notebook's parameters are: {known}")
        if name in grid:
            raise ValueError(f"{name} is given twice; give it once, with commas between a sweep's values")
        example, values = examples[name], []
        for item in split(text) if sweep else [text]:
            try:
                values.append(item if isinstance(example, str) and not sweep else read_value(item, example))
            except (ValueError, ArithmeticError, LookupError, TypeError, RecursionError):
                expected = EXPECTED.get(list if isinstance(example, tuple) else type(example), "a plain value")
                hint = "; `oac sweep` runs several values" if len(split(item)) > 1 else ""
                raise ValueError(f"{name} must be {expected}, not {item!r}{hint}") from None
        grid[name] = list({repr(value): value for value in values}.values())
    if any(grid.get("interactive", [])):
        raise ValueError("interactive must be false here, since nobody can move a slider; leave it out")
    if (size := math.prod(map(len, grid.values()))) > MAX_POINTS:
        raise ValueError(f"the grid has {size:,} points and the limit is {MAX_POINTS:,}; split the sweep")
    return grid


def split(text: str) -> list[str]:
    """Split at the commas that stand outside brackets and quotes."""
    items, depth, quote, previous = [""], 0, "", ","
    for character in text:
        if quote:
            quote = "" if character == quote else quote
        elif character in "'\"" and previous in ",:[({":  # an apostrophe inside a word opens nothing
            quote = character
        else:
            depth = max(0, depth + (character in "[({") - (character in "])}"))
        if character == "," and not depth and not quote:
            items.append("")
        else:
            items[-1] += character
        previous = character.strip() or previous
    return items


def read_value(text: str, example: Any) -> Any:
    """One value of the type of `example`, or of the type that it looks like if `example` is None."""
    text = text.strip()
    bracketed = text[:1] + text[-1:] in ("[]", "()")
    if isinstance(example, list | tuple) or (example is None and bracketed):
        inner = text[1:-1].strip().removesuffix(",") if bracketed else text
        return [_read_item(item, example or []) for item in split(inner)] if inner or not bracketed else []
    if isinstance(example, bool):
        return TRUTH[text.lower()]
    if isinstance(example, int):
        number = Decimal(text)
        if number.adjusted() > 1000 or number != int(number):
            raise ValueError(text)
        return int(number)
    if isinstance(example, float):
        return float(text)
    if isinstance(example, dict):
        return {**json.loads(text)}
    if example is None:
        with suppress(KeyError):
            return {"none": None, "true": True, "false": False}[text.lower()]
        with suppress(ValueError):
            return _read_item(text, [0.0 if "." in text else 0])
    return text[1:-1] if len(text) > 1 and text[0] == text[-1] and text[0] in "'\"" else text


def _read_item(text: str, default: Any) -> Any:
    kinds = {type(item) for item in default}
    if kinds and kinds <= {int, float}:
        # A list of decibels that happens to hold only whole numbers must still take 2.5 and inf.
        with suppress(ValueError, ArithmeticError):
            return read_value(text, 0.0 if float in kinds else 0)
        return float(text)
    return read_value(text, default[0] if len(kinds) == 1 else None)
