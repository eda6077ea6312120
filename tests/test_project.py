import ast
import re
import subprocess
import sys
import tomllib
from importlib.util import resolve_name
from pathlib import Path

import yaml

import oac_core as oac

ROOT = Path(__file__).parents[1]
MAY_IMPORT = {
    "sampling": set(),
    "modulation": set(),
    "readings": set(),
    "batch": set(),
    "results": {"sampling"},
    "sdp": {"sampling", "results", "cvxpy"},
    "mac": {"sampling", "modulation", "results"},
    "view": {"sampling", "modulation", "results", "sdp", "mac", "matplotlib", "ipywidgets"},
}
GUARDED = {*MAY_IMPORT, "cvxpy", "matplotlib", "ipywidgets", "komm", "sklearn"}


def test_imports_point_one_way():
    for path in (ROOT / "oac_core").rglob("*.py"):
        *package, _ = parts = path.relative_to(ROOT).with_suffix("").parts
        allowed = {parts[1], *MAY_IMPORT.get(parts[1], ())}
        if parts[1:] == ("results", "designs"):  # the display hook, and its return type
            allowed |= {"view", "matplotlib"}
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            names = [alias.name for alias in node.names] if isinstance(node, ast.Import) else []
            if isinstance(node, ast.ImportFrom):
                names = [resolve_name("." * node.level + (node.module or ""), ".".join(package))]
            assert {name.removeprefix("oac_core.").split(".")[0] for name in names} & GUARDED <= allowed, path


def test_heavy_libraries_load_only_when_used():
    code = "import sys; from oac_core import *; print({'cvxpy', 'matplotlib', 'ipywidgets'} & sys.modules.keys())"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


def test_the_conda_environment_agrees_with_pyproject():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    conda = yaml.safe_load((ROOT / "environment.yml").read_text())
    assert conda["name"] == project["name"]
    assert conda["dependencies"] == [f"python{project['requires-python']}", "pip", {"pip": ["-e ."]}]


def test_the_citation_has_this_version():
    assert yaml.safe_load((ROOT / "CITATION.cff").read_text(encoding="utf-8"))["version"] == oac.__version__


def test_the_api_page_names_every_export():
    page = (ROOT / "docs" / "api.md").read_text(encoding="utf-8")
    assert [name for name in [*oac.__all__, *oac.view.__all__] if not re.search(rf"[`.]{name}\b", page)] == []


def test_links_between_files_resolve():
    for path in [ROOT / "README.md", *ROOT.glob("docs/*.md"), *ROOT.glob("notebooks/*.ipynb")]:
        for target in re.findall(r"\]\(([\w./-]+\.(?:md|png|ipynb|cff))[#)]", path.read_text(encoding="utf-8")):
            assert (path.parent / target).exists(), f"{path.name} links to {target}"
