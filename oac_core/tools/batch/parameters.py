"""Read a parameters cell without running it, and let its computed values follow those that are given."""

import ast
import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import Any

EXAMPLE_OF = {"list": [], "str": "", "float": 0.0, "int": 0, "bool": False}


def read_parameters(source: str) -> tuple[dict[str, Any], dict[str, Any]]:
    """The defaults that are literals, and for every parameter a value of its type, or None."""
    defaults: dict[str, Any] = {}
    examples: dict[str, Any] = {}
    for statement, name, value in _assignments(_parse(source)):
        defaults.pop(name, None)
        with suppress(ValueError, TypeError):  # a computed default has no type to go by
            defaults[name] = ast.literal_eval(value)
        example = defaults.get(name)
        if isinstance(statement, ast.AnnAssign):
            words = re.findall(r"\w+", ast.unparse(statement.annotation).lower())
            if example is None or (type(example) is int and "float" in words):
                example = next((EXAMPLE_OF[kind] for kind in EXAMPLE_OF if kind in words), None)
        examples[name] = example
    return defaults, examples


def names_used(source: str) -> set[str]:
    """The names that the cell computes something from."""
    nodes = ast.walk(_parse(source))
    return {node.id for node in nodes if isinstance(node, ast.Name) and isinstance(node.ctx, ast.Load)}


def with_values_in_place(source: str, values: dict[str, Any], as_code: Callable[[Any], str]) -> str:
    """`K = 2` becomes `K = 2; K = 3` if the cell goes on to use K, as in `p = K`.

    papermill sets the values in a cell of its own, which comes too late for that.
    """
    lines = source.encode().splitlines(keepends=True)  # ast counts columns in bytes
    used = names_used(source) & values.keys()
    for statement, name, _ in reversed(list(_assignments(_parse(source)))):
        if name in used and statement.end_lineno:
            line, end = lines[statement.end_lineno - 1], statement.end_col_offset
            lines[statement.end_lineno - 1] = line[:end] + f"; {name} = {as_code(values[name])}".encode() + line[end:]
    return b"".join(lines).decode()


def _parse(source: str) -> ast.Module:
    return ast.parse(re.sub(r"(?m)^[%!].*", "", source))  # without IPython's magics


def _assignments(cell: ast.Module) -> Iterator[tuple[ast.stmt, str, ast.expr]]:
    for statement in cell.body:
        if not isinstance(statement, ast.Assign | ast.AnnAssign) or statement.value is None:
            continue
        for target in statement.targets if isinstance(statement, ast.Assign) else [statement.target]:
            pairs: Any = [(target, statement.value)]
            if isinstance(target, ast.Tuple) and isinstance(statement.value, ast.Tuple):
                pairs = zip(target.elts, statement.value.elts, strict=False)
            yield from ((statement, left.id, right) for left, right in pairs if isinstance(left, ast.Name))
