"""Notebooks and their parameters: copying and opening a notebook, and reading its parameters cell.

Nothing is evaluated. IPython loads slowly, so it is imported only for a cell that is not plain Python.
"""

from __future__ import annotations

import ast
import json
import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from ..files import expand_home, write_atomically

EXAMPLE_OF_TYPE = {"list": [], "str": "", "float": 0.0, "int": 0, "bool": False}
CELL_MAGICS = re.compile(r"(\s*%%.*\n?)*")  # These are the lines, such as `%%time`, that may open a cell.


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
    if (package / "notebooks").is_dir():
        return package / "notebooks"
    return package.parent / "notebooks"


def copy_notebooks(target: Path, student: bool = False) -> None:
    """Copy the bundled files that `target` lacks, and name each file that is kept because it differs."""
    folder = bundled_folder()
    for source in sorted(folder.rglob("*")):
        relative = source.relative_to(folder)
        if not source.is_file() or any(part.startswith((".", "__pycache__")) for part in relative.parts):
            continue
        copy = target / relative
        content = source.read_bytes()
        if student and source.suffix == ".ipynb":
            content = _without_answers(content)
        if not copy.exists() and not copy.is_symlink():
            write_atomically(copy, content)
        elif not copy.is_file() or copy.read_bytes() != content:
            has_answer_tag = copy.is_file() and b'"answer"' in copy.read_bytes()
            reason = "it differs from the bundled one"
            if student and has_answer_tag:
                reason = "it still holds answers"
            print(f"Kept {copy}: {reason}. Move it away to get a fresh copy.")
    print(f"The notebooks are in {target}")


def _without_answers(notebook: bytes) -> bytes:
    content = json.loads(notebook)
    content["cells"] = [cell for cell in content["cells"] if "answer" not in tags(cell)]
    return json.dumps(content, indent=1, ensure_ascii=False).encode() + b"\n"  # as Jupyter writes it


def open_notebook(name: str) -> Notebook:
    """Open the notebook at the path `name`, or else the bundled notebook of that name."""
    path = _find_notebook(name)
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
        parameters = _read_parameters(parameters_cell(content)["source"])
    except SyntaxError as error:
        raise ValueError(f"the parameters cell of {path} is not valid Python: {error}") from None
    return Notebook(path, content, parameters.defaults, parameters.examples)


def _find_notebook(name: str) -> Path:
    bundled = {path.name: path for path in sorted(bundled_folder().glob("*.ipynb"))}
    for path in (expand_home(name), expand_home(f"{name}.ipynb"), bundled.get(name), bundled.get(f"{name}.ipynb")):
        if path and path.is_file():
            return path
    names = ", ".join(notebook.stem for notebook in bundled.values())
    raise ValueError(f"there is no notebook {name!r}; give a path, or one of these names: {names}")


def tags(cell: dict[str, Any]) -> list[str]:
    """Return a cell's tags."""
    return cell["metadata"].get("tags", [])


def parameters_cell(content: dict[str, Any]) -> dict[str, Any]:
    """Return the first cell that is tagged `parameters`, or an empty cell if there is none."""
    return next((cell for cell in content["cells"] if "parameters" in tags(cell)), {"source": ""})


# The parameters cell


class _Parameters(NamedTuple):
    """The attributes of a `Notebook` that come from its parameters cell."""

    defaults: dict[str, Any]
    examples: dict[str, Any]


class _Cell(NamedTuple):
    """A cell's source in two parts, which together run as the source does."""

    header: str  # the cell magics
    body: str  # plain Python


class _Assignment(NamedTuple):
    """One name that a statement sets, and the expression that it is set to."""

    statement: ast.stmt
    name: str
    value: ast.expr


def _read_parameters(source: str) -> _Parameters:
    """Return a `Notebook`'s defaults and examples from the source of its parameters cell, without running it."""
    defaults: dict[str, Any] = {}
    examples: dict[str, Any] = {}
    for statement, name, value in _assignments(_as_python(source).body):
        defaults.pop(name, None)
        with suppress(ValueError, TypeError):  # a computed default is not a literal
            defaults[name] = ast.literal_eval(value)
        example = defaults.get(name)
        if isinstance(statement, ast.AnnAssign):
            annotation = re.findall(r"\w+", ast.unparse(statement.annotation).lower())
            if example is None or (type(example) is int and "float" in annotation):
                example = next((EXAMPLE_OF_TYPE[kind] for kind in EXAMPLE_OF_TYPE if kind in annotation), None)
        examples[name] = example
    return _Parameters(defaults, examples)


def names_used(source: str) -> set[str]:
    """Return the names whose values a cell may read. Any word in a magic may be one, as in `!ls {folder}`."""
    names = set()
    for node in ast.walk(ast.parse(_as_python(source).body)):
        if isinstance(node, ast.Name) and isinstance(node.ctx, ast.Load):
            names.add(node.id)
        elif isinstance(node, ast.Call) and ast.unparse(node.func).startswith("get_ipython()."):
            names.update(re.findall(r"\w+", ast.unparse(node)))
    return names


def with_values_in_place(source: str, values: dict[str, Any], as_code: Callable[[Any], str]) -> str:
    """Rewrite a parameters cell so that its computed defaults follow the given `values`.

    If the cell goes on to use K, as in `p = K`, then `K = 2` becomes `K = 2; K = 3`. papermill sets the values in a
    later cell of its own, by which time p has been computed.
    """
    used = names_used(source) & values.keys()
    if not used:
        return source
    cell = _as_python(source)
    lines = cell.body.encode().splitlines(keepends=True)  # ast counts columns in bytes
    for statement, name, _ in reversed(list(_assignments(cell.body))):
        if name in used and statement.end_lineno:
            row = statement.end_lineno - 1
            column = statement.end_col_offset
            override = f"; {name} = {as_code(values[name])}".encode()
            lines[row] = lines[row][:column] + override + lines[row][column:]
    return cell.header + b"".join(lines).decode()


def _as_python(source: str) -> _Cell:
    """Split off a cell's `%%` lines, and let IPython turn the `%pip` and `!ls` lines of the rest into calls."""
    body = CELL_MAGICS.sub("", source, count=1)
    header = source.removesuffix(body)
    if not _is_python(body):
        from IPython.core.inputtransformer2 import TransformerManager

        with suppress(SyntaxError):  # Parsing the body reports it.
            body = TransformerManager().transform_cell(body)
    if header and not _is_python(body):  # The cell is in another language, as under `%%bash`.
        return _Cell(source, "")
    return _Cell(header, body)


def _is_python(code: str) -> bool:
    try:
        ast.parse(code)
    except SyntaxError:
        return False
    return True


def _assignments(code: str) -> Iterator[_Assignment]:
    """Yield each top-level assignment to a name. `q, K = 3, 4` gives two."""
    for statement in ast.parse(code).body:
        if not isinstance(statement, ast.Assign | ast.AnnAssign) or statement.value is None:
            continue
        for target in _targets(statement):
            if isinstance(target, ast.Name):
                yield _Assignment(statement, target.id, statement.value)
            elif isinstance(target, ast.Tuple) and isinstance(statement.value, ast.Tuple):
                for item, value in zip(target.elts, statement.value.elts, strict=False):
                    if isinstance(item, ast.Name):
                        yield _Assignment(statement, item.id, value)


def _targets(statement: ast.Assign | ast.AnnAssign) -> list[ast.expr]:
    if isinstance(statement, ast.AnnAssign):
        return [statement.target]
    return statement.targets
