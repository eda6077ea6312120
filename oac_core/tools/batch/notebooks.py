"""Find and copy the bundled notebooks, and open one for a run."""

import json
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from .files import write_atomically
from .parameters import read_parameters


@dataclass
class Notebook:
    """A notebook without its outputs. `examples` holds a value of each parameter's type, or None."""

    path: Path
    content: dict[str, Any]
    defaults: dict[str, Any] = field(default_factory=dict)
    examples: dict[str, Any] = field(default_factory=dict)


def bundled_folder() -> Path:
    """Inside the package in a wheel, and beside it in a checkout."""
    package = Path(__file__).resolve().parents[2]
    return package / "notebooks" if (package / "notebooks").is_dir() else package.parent / "notebooks"


def copy_notebooks(target: Path, student: bool = False) -> None:
    """Copy what `target` lacks, and name every file that differs and is therefore kept. A student gets no answers."""
    folder, copied, same = bundled_folder(), 0, 0
    for source in sorted(folder.rglob("*")):
        relative = source.relative_to(folder)
        if not source.is_file() or any(part.startswith((".", "__pycache__")) for part in relative.parts):
            continue
        copy, content = target / relative, source.read_bytes()
        if student and source.suffix == ".ipynb":
            content = without_answers(content)
        if not copy.exists() and not copy.is_symlink():
            write_atomically(copy, content)
            copied += 1
        elif copy.is_file() and copy.read_bytes() == content:
            same += 1
        else:
            reason = "it still holds answers" if student and _has_answers(copy) else "it differs from the bundled one"
            print(f"Kept {copy}: {reason}. Move it away to get a fresh copy.")
    print(f"{target}: {copied} copied, {same} already up to date")


def without_answers(notebook: bytes) -> bytes:
    """A notebook's file without the cells that are tagged as answers."""
    content = json.loads(notebook)
    content["cells"] = [cell for cell in content["cells"] if not _is_answer(cell)]
    return json.dumps(content, indent=1, ensure_ascii=False).encode() + b"\n"  # as Jupyter writes it


def _is_answer(cell: dict[str, Any]) -> bool:
    return "answer" in cell["metadata"].get("tags", [])


def _has_answers(path: Path) -> bool:
    with suppress(OSError, ValueError, LookupError, TypeError, AttributeError):  # it need not be a notebook at all
        return any(map(_is_answer, json.loads(path.read_bytes())["cells"]))
    return False


def open_notebook(name: str) -> Notebook:
    """Open a path, or else the bundled notebook of that name."""
    bundled = {path.name: path for path in sorted(bundled_folder().glob("*.ipynb"))}
    choices = [Path(name), Path(f"{name}.ipynb"), bundled.get(name), bundled.get(f"{name}.ipynb")]
    path = next((choice for choice in choices if choice and choice.is_file()), None)
    if path is None:
        names = ", ".join(choice.stem for choice in bundled.values())
        raise ValueError(f"no notebook {name!r}; give a path, or one of: {names}")
    try:
        notebook = Notebook(path, json.loads(path.read_bytes()))
        language = notebook.content["metadata"].get("kernelspec", {}).get("language", "python").lower()
        cells = notebook.content["cells"]
        # Values that an earlier run injected would override the defaults unseen.
        cells[:] = [cell for cell in cells if "injected-parameters" not in cell["metadata"].get("tags", [])]
        for cell in cells:
            cell["source"] = "".join(cell["source"])
            if cell["cell_type"] == "code":
                cell["outputs"] = []
    except (ValueError, KeyError, TypeError, AttributeError):
        raise ValueError(f"{path} is not a Jupyter notebook of format 4; save it from JupyterLab") from None
    if language != "python":
        raise ValueError(f"{path} is written in {language}; oac runs Python notebooks")
    if cell := parameters_cell(notebook.content):
        try:
            notebook.defaults, notebook.examples = read_parameters(cell["source"])
        except SyntaxError as error:
            raise ValueError(f"the parameters cell of {path} is not valid Python: {error}") from None
    return notebook


def parameters_cell(content: dict[str, Any]) -> Any:
    """The first cell that is tagged so, or None."""
    return next((cell for cell in content["cells"] if "parameters" in cell["metadata"].get("tags", [])), None)
