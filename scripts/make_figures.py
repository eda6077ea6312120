"""Write `figures/` at the paper's sizes, and refresh each notebook's committed outputs at its defaults.

A notebook whose figures need other values than its defaults names them in its metadata, under "paper_sizes".
"""

import argparse
import os
import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import nbformat
import papermill

ROOT = Path(__file__).resolve().parents[1]


def execute(path: Path, parameters: dict[str, Any]) -> Any:
    with tempfile.TemporaryDirectory() as folder:
        return papermill.execute_notebook(
            path, Path(folder) / path.name, {"interactive": False, **parameters}, cwd=folder, progress_bar=False
        )


def refresh(path: Path, pdf: bool) -> str:
    notebook = nbformat.read(path, as_version=4)
    saving, paper_sizes = {"figure_dir": str(ROOT / "figures"), "pdf": pdf}, notebook.metadata.get("paper_sizes")
    if paper_sizes:
        execute(path, saving | paper_sizes)
    executed = execute(path, {} if paper_sizes else saving)
    # Only outputs are taken over: papermill's own cell and metadata hold paths and timings.
    cells = [cell for cell in executed.cells if "injected-parameters" not in cell.metadata.tags]
    code = [(old, new) for old, new in zip(notebook.cells, cells, strict=True) if old.cell_type == "code"]
    for count, (old, new) in enumerate(code, start=1):
        old.outputs, old.execution_count = new.outputs, count
        old.metadata.pop("execution", None)
        for output in old.outputs:
            if "execution_count" in output:
                output.execution_count = count
    notebook.metadata.pop("widgets", None)
    # JupyterLab fills these in when they are missing, and then saves a notebook that was only opened.
    notebook.metadata.language_info = executed.metadata.language_info
    notebook.metadata.kernelspec.display_name = "Python 3 (ipykernel)"
    nbformat.write(notebook, path)
    return path.name


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("only", nargs="*", help="the start of a notebook's name, such as 08; by default all")
    parser.add_argument("--pdf", action="store_true", help="write a PDF beside each PNG")
    arguments = parser.parse_args()
    paths = sorted((ROOT / "notebooks").glob("*.ipynb"))
    paths = [path for path in paths if path.name.startswith(tuple(arguments.only or [""]))]
    if not paths:
        parser.error(f"no notebook's name starts with {' or '.join(arguments.only)}")
    os.environ.update(TQDM_DISABLE="1", OMP_NUM_THREADS="1")
    with ProcessPoolExecutor(min(len(paths), os.cpu_count() or 1, 4)) as pool:
        for name in pool.map(refresh, paths, [arguments.pdf] * len(paths)):
            print(f"Refreshed {name}", flush=True)


if __name__ == "__main__":
    main()
