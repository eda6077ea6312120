"""Notebooks and their parameters: copying and opening a notebook, reading its parameters cell, and parsing a value.

Nothing is evaluated. Only the standard library is used, because the `oac` command starts without NumPy.
"""

from __future__ import annotations

import ast
import json
import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from decimal import Decimal
from pathlib import Path
from typing import Any

from ..files import write_atomically

EXAMPLE_OF_TYPE = {"list": [], "str": "", "float": 0.0, "int": 0, "bool": False}
CONSTANTS = {"none": None, "true": True, "false": False}


@dataclass
class Notebook:
    """A notebook that is ready to run.

    Attributes
    ----------
    path : Path
        The file that it was read from.
    content : dict
        The notebook's JSON, without outputs.
    defaults : dict
        The default of each parameter that is set to a literal.
    examples : dict
        For every parameter, a value of its type, or None if the type is unknown.
    """

    path: Path
    content: dict[str, Any]
    defaults: dict[str, Any]
    examples: dict[str, Any]


def bundled_folder() -> Path:
    """Return the folder of the bundled notebooks: inside the package in a wheel, and beside it in a checkout."""
    package = Path(__file__).resolve().parents[2]
    return package / "notebooks" if (package / "notebooks").is_dir() else package.parent / "notebooks"


def copy_notebooks(target: Path, student: bool = False) -> None:
    """Copy the bundled files that `target` lacks, and name each file that is kept because it differs."""
    folder = bundled_folder()
    for source in sorted(folder.rglob("*")):
        relative = source.relative_to(folder)
        if not source.is_file() or any(part.startswith((".", "__pycache__")) for part in relative.parts):
            continue
        copy, content = target / relative, source.read_bytes()
        if student and source.suffix == ".ipynb":
            content = _without_answers(content)
        if not copy.exists() and not copy.is_symlink():
            write_atomically(copy, content)
        elif not copy.is_file() or copy.read_bytes() != content:
            has_answer_tag = copy.is_file() and b'"answer"' in copy.read_bytes()
            reason = "it still holds answers" if student and has_answer_tag else "it differs from the bundled one"
            print(f"Kept {copy}: {reason}. Move it away to get a fresh copy.")
    print(f"The notebooks are in {target}")


def _without_answers(notebook: bytes) -> bytes:
    content = json.loads(notebook)
    content["cells"] = [cell for cell in content["cells"] if "answer" not in tags(cell)]
    return json.dumps(content, indent=1, ensure_ascii=False).encode() + b"\n"  # as Jupyter writes it


def open_notebook(name: str) -> Notebook:
    """Open the notebook at the path `name`, or else the bundled notebook of that name."""
    bundled = {path.name: path for path in sorted(bundled_folder().glob("*.ipynb"))}
    candidates = [Path(name), Path(f"{name}.ipynb"), bundled.get(name), bundled.get(f"{name}.ipynb")]
    path = next((candidate for candidate in candidates if candidate and candidate.is_file()), None)
    if path is None:
        names = ", ".join(notebook.stem for notebook in bundled.values())
        raise ValueError(f"there is no notebook {name!r}; give a path, or one of these names: {names}")
    try:
        content = json.loads(path.read_bytes())
        # The values that papermill injected in an earlier run would silently override the defaults.
        content["cells"] = [cell for cell in content["cells"] if "injected-parameters" not in tags(cell)]
        for cell in content["cells"]:
            cell["source"] = "".join(cell["source"])
            if cell["cell_type"] == "code":
                cell["outputs"] = []
    except (ValueError, KeyError, TypeError, AttributeError):
        raise ValueError(f"{path} is not a Jupyter notebook of format 4; save it from JupyterLab") from None
    try:
        defaults, examples = _read_parameters(parameters_cell(content)["source"])
    except SyntaxError as error:
        raise ValueError(f"the parameters cell of {path} is not valid Python: {error}") from None
    return Notebook(path, content, defaults, examples)


def tags(cell: dict[str, Any]) -> list[str]:
    """Return a cell's tags."""
    return cell["metadata"].get("tags", [])


def parameters_cell(content: dict[str, Any]) -> dict[str, Any]:
    """Return the first cell that is tagged `parameters`, or an empty cell if there is none."""
    return next((cell for cell in content["cells"] if "parameters" in tags(cell)), {"source": ""})


# The parameters cell


def _read_parameters(source: str) -> tuple[dict[str, Any], dict[str, Any]]:
    """Return a `Notebook`'s defaults and examples from the source of its parameters cell, without running it."""
    defaults: dict[str, Any] = {}
    examples: dict[str, Any] = {}
    for statement, name, value in _assignments(source):
        defaults.pop(name, None)
        with suppress(ValueError, TypeError):  # a computed default is not a literal
            defaults[name] = ast.literal_eval(value)
        example = defaults.get(name)
        if isinstance(statement, ast.AnnAssign):
            annotation = re.findall(r"\w+", ast.unparse(statement.annotation).lower())
            if example is None or (type(example) is int and "float" in annotation):
                example = next((EXAMPLE_OF_TYPE[kind] for kind in EXAMPLE_OF_TYPE if kind in annotation), None)
        examples[name] = example
    return defaults, examples


def names_used(source: str) -> set[str]:
    """Return the names whose values a cell reads."""
    nodes = ast.walk(_parse(source))
    return {node.id for node in nodes if isinstance(node, ast.Name) and isinstance(node.ctx, ast.Load)}


def with_values_in_place(source: str, values: dict[str, Any], as_code: Callable[[Any], str]) -> str:
    """Rewrite a parameters cell so that its computed defaults follow the given `values`.

    If the cell goes on to use K, as in `p = K`, then `K = 2` becomes `K = 2; K = 3`. papermill sets the values in a
    later cell of its own, by which time p has been computed.
    """
    lines = source.encode().splitlines(keepends=True)  # ast counts columns in bytes
    used = names_used(source) & values.keys()
    for statement, name, _ in reversed(list(_assignments(source))):
        if name in used and statement.end_lineno:
            row, column = statement.end_lineno - 1, statement.end_col_offset
            override = f"; {name} = {as_code(values[name])}".encode()
            lines[row] = lines[row][:column] + override + lines[row][column:]
    return b"".join(lines).decode()


def _parse(source: str) -> ast.Module:
    return ast.parse(re.sub(r"(?m)^[%!].*", "", source))  # IPython's magics are not Python


def _assignments(source: str) -> Iterator[tuple[ast.stmt, str, ast.expr]]:
    """Yield the statement, the name and the value of each top-level assignment. `q, K = 3, 4` gives two."""
    for statement in _parse(source).body:
        if not isinstance(statement, ast.Assign | ast.AnnAssign) or statement.value is None:
            continue
        for target in statement.targets if isinstance(statement, ast.Assign) else [statement.target]:
            pairs: Any = [(target, statement.value)]
            if isinstance(target, ast.Tuple) and isinstance(statement.value, ast.Tuple):
                pairs = zip(target.elts, statement.value.elts, strict=False)
            yield from ((statement, left.id, right) for left, right in pairs if isinstance(left, ast.Name))


# A value that arrives as text, from the `oac` command or from papermill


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
    return split_at_commas(inside) if inside else []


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
            open_quote = "" if character == open_quote else open_quote
        elif character in "'\"" and items[-1].rstrip()[-1:] in ",:[({":  # an apostrophe in a word opens no quote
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


def unquote(text: str) -> str:
    """Return `text` without the spaces and the pair of quotes around it, if it has them."""
    text = text.strip()
    is_quoted = len(text) > 1 and text[0] + text[-1] in ("''", '""')
    return text[1:-1] if is_quoted else text


def _is_bracketed(text: str) -> bool:
    return text[:1] + text[-1:] in ("[]", "()")
