"""Build the manual into `build/manual`: the README, the pages of `docs/`, the notebooks, and the API reference.

No notebook is run, since each is committed with its outputs. Any warning, such as a broken link, fails the build.
"""

import inspect
import shutil
import sys
from pathlib import Path

import nbformat
from sphinx.cmd.build import build_main

import oac_core as oac

ROOT = Path(__file__).resolve().parents[1]
SOURCE, SITE = ROOT / "build" / "manual-source", ROOT / "build" / "manual"
GUIDE = ("recipes", "api", "design-file", "readings", "batch", "measurements", "claims", "teaching", "contributing")
# A constant has no docstring.
CONSTANTS = {
    "view.COLOURS": "A palette of eight colours that stay distinct under colour blindness.",
    "view.DIVISORS_OF_K": "As the options of a control in `explore`, this offers the divisors of the current K.",
}


def toctree(caption: str, pages: list[str]) -> str:
    return f"\n```{{toctree}}\n:hidden:\n:caption: {caption}\n\n" + "\n".join(pages) + "\n```\n"


def copy_notebook(path: Path) -> str:
    """Copy a notebook with the tags that fold, on a web page, the cells that JupyterLab folds."""
    notebook = nbformat.read(path, as_version=4)
    for cell in notebook.cells:
        folded = cell.metadata.get("jupyter", {})
        if folded.get("source_hidden"):
            cell.metadata.setdefault("tags", []).append("hide-cell" if folded.get("outputs_hidden") else "hide-input")
            title = cell.source.partition("\n")[0].removeprefix("# ")
            cell.metadata.mystnb = {"code_prompt_show": title, "code_prompt_hide": title}
        # What `record` stores is an output without text.
        if cell.cell_type == "code":
            cell.outputs = [output for output in cell.outputs if output.get("data") != {"text/plain": ""}]
    nbformat.write(notebook, SOURCE / "notebooks" / path.name)
    title = notebook.cells[0].source.partition("\n")[0].removeprefix("# ")
    return f"{path.name[:2]} {title} <notebooks/{path.stem}>"


def write_reference(name: str) -> str:
    """Write the page of one public name, such as "view.plot_mse", from its docstring."""
    value = oac
    for part in name.split("."):
        value = getattr(value, part)
    if inspect.ismodule(value):
        directive = "automodule:: oac_core.{}\n   :members:\n   :imported-members:"
    elif inspect.isclass(value):
        directive = "autoclass:: oac_core.{}\n   :members:\n   :inherited-members: UserWarning"
        directive += "\n   :special-members: __call__" if "__call__" in vars(value) else ""
    elif callable(value):
        directive = "autofunction:: oac_core.{}"
    else:
        directive = "py:data:: oac_core.{}\n\n   " + CONSTANTS[name]
    (SOURCE / "reference" / f"{name}.rst").write_text(f"{name}\n{'=' * len(name)}\n\n.. {directive.format(name)}\n")
    return f"reference/{name}"


def main() -> int:
    for folder in (SOURCE, SITE):
        shutil.rmtree(folder, ignore_errors=True)
    for folder in ("docs", "figures"):
        shutil.copytree(ROOT / folder, SOURCE / folder)
    for folder in ("notebooks", "reference"):
        (SOURCE / folder).mkdir()
    shutil.copy(ROOT / "CITATION.cff", SOURCE)

    notebooks = [copy_notebook(path) for path in sorted((ROOT / "notebooks").glob("*.ipynb"))]
    names = [*sorted(oac.__all__, key=str.lower), *(f"view.{name}" for name in sorted(oac.view.__all__, key=str.lower))]
    index = (ROOT / "README.md").read_text(encoding="utf-8")
    index += toctree("Notebooks", notebooks) + toctree("Guide", [f"docs/{page}" for page in GUIDE])
    index += toctree("Reference", [write_reference(name) for name in names])
    (SOURCE / "index.md").write_text(index, encoding="utf-8")

    options = ["-W", "--keep-going", "-q", "-c", str(ROOT / "docs"), "-d", str(SOURCE / ".doctrees")]
    status = build_main([*options, str(SOURCE), str(SITE)])
    if not status:
        print(f"Open {(SITE / 'index.html').relative_to(ROOT)}")
    return status


if __name__ == "__main__":
    sys.exit(main())
