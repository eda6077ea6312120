import ast
import re
import subprocess
import sys
import tomllib
from graphlib import TopologicalSorter
from importlib.util import resolve_name
from pathlib import Path

import yaml

import oac_core as oac

ROOT = Path(__file__).parents[1]
BASICS = {"checks", "progress"}
MAY_IMPORT = {
    "checks": set(),
    "progress": set(),
    "sampling": set(),
    "modulation": set(),
    "readings": set(),
    "batch": set(),
    "results": {"sampling", "receivers", "mac"},
    "sdp": {"sampling", "results", "cvxpy"},
    "receivers": {"sampling"},
    "mac": {"sampling", "receivers"},
    "schemes": {"sampling", "modulation", "results", "receivers", "mac"},
    "tuning": {"sampling", "modulation", "results", "receivers", "mac", "schemes"},
    "loading": {"sampling", "mac", "results", "sdp", "schemes"},
    "view": {"sampling", "results", "mac", "matplotlib", "ipywidgets"},
}
GUARDED = {*MAY_IMPORT, "cvxpy", "matplotlib", "ipywidgets", "komm", "sklearn"}
MODULES = {".".join(path.relative_to(ROOT).with_suffix("").parts): path for path in (ROOT / "oac_core").rglob("*.py")}


def imports(module):
    names = set()
    for node in ast.walk(ast.parse(MODULES[module].read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            names |= {alias.name for alias in node.names}
        if isinstance(node, ast.ImportFrom):
            base = resolve_name("." * node.level + (node.module or ""), module.rpartition(".")[0])
            names |= {base, *(f"{base}.{alias.name}" for alias in node.names)}
    return names


def test_imports_point_one_way():
    for module in MODULES.keys() - {"oac_core.__init__"}:
        part = module.split(".")[1]
        allowed = {part, *MAY_IMPORT[part], *(() if part in BASICS else BASICS)}
        if module == "oac_core.results.designs":  # the display hook, and its return type
            allowed |= {"view", "matplotlib"}
        assert {name.removeprefix("oac_core.").split(".")[0] for name in imports(module)} & GUARDED <= allowed, module


def test_no_modules_import_each_other():
    graph = {module: imports(module) & MODULES.keys() for module in MODULES}
    graph["oac_core.results.designs"] -= {module for module in MODULES if ".view." in module}
    assert len(list(TopologicalSorter(graph).static_order())) == len(MODULES)


def test_no_init_file_holds_logic():
    for path in (ROOT / "oac_core").rglob("__init__.py"):
        nodes = ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        assert not any(isinstance(node, ast.FunctionDef | ast.ClassDef | ast.If | ast.For) for node in nodes), path


def test_a_type_checker_sees_every_name(tmp_path):
    names = [*oac.__all__, *(f"view.{name}" for name in oac.view.__all__), "view.check.whole", "__version__"]
    lines = ["import oac_core as oac", *(f"reveal_type(oac.{name})" for name in names), "oac.no_such_name"]
    (tmp_path / "user.py").write_text("\n".join(lines))
    command = [sys.executable, "-m", "mypy", str(tmp_path / "user.py"), "--follow-imports=silent"]
    report = subprocess.run(command, cwd=ROOT, capture_output=True, text=True).stdout
    assert report.count("Revealed type") == len(names) and 'Revealed type is "Any"' not in report
    assert report.count(": error:") == 1 and "no_such_name" in report
    assert (ROOT / "oac_core" / "py.typed").exists()


def test_the_command_starts_without_the_maths():
    code = "import sys, oac_core.tools.batch.cli; print({'numpy', 'scipy', 'oac_core.sampling'} & sys.modules.keys())"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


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
