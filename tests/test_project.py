import ast
import inspect
import os
import re
import subprocess
import sys
import tomllib
from graphlib import TopologicalSorter
from importlib.util import resolve_name
from pathlib import Path

import pytest
import yaml
from packaging.specifiers import SpecifierSet

import oac_core as oac

ROOT = Path(__file__).parents[1]
# Each part imports only from the parts before it. The core's parts import still less.
CORE = {
    "checks": set(),
    "progress": set(),
    "sampling": {"checks", "progress"},
    "modulation": {"checks"},
    "sdp": {"checks", "progress", "sampling"},
    "mac": {"checks", "progress", "sampling"},
}
LAYERS = [*CORE, "channels", "scenario", "extensions", "schemes"]
LAYERS += ["place_levels", "simulate", "compare", "aggregator", "tune"]
MAY_IMPORT = {part: set(LAYERS[:index]) for index, part in enumerate(LAYERS)} | CORE
MAY_IMPORT |= {"storage": {*LAYERS, "tools"}, "view": {*LAYERS, "tools"}, "tools": set()}
LIBRARY_USERS = {"cvxpy": "sdp", "matplotlib": "view", "ipywidgets": "view", "komm": None, "sklearn": None}
# A result imports these only when it is plotted or saved.
DEFERRED = {"oac_core.sdp.result": ("oac_core.view", "oac_core.storage", "matplotlib")}
CHECKS = ("whole", "number", "items", "flag", "choice", "text", "histograms")
MODULES = {".".join(path.relative_to(ROOT).with_suffix("").parts): path for path in (ROOT / "oac_core").rglob("*.py")}


def imports(module):
    names = set()
    for node in ast.walk(ast.parse(MODULES[module].read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            names |= {alias.name for alias in node.names}
        if isinstance(node, ast.ImportFrom):
            base = resolve_name("." * node.level + (node.module or ""), module.rpartition(".")[0])
            names |= {base, *(f"{base}.{alias.name}" for alias in node.names)}
    return {name for name in names if not name.startswith(DEFERRED.get(module, ()))}


def test_imports_point_one_way():
    folders = {}
    for module in MODULES.keys() - {"oac_core.__init__"}:
        part = module.split(".")[1]
        for name in imports(module):
            assert LIBRARY_USERS.get(name.split(".")[0], part) == part, f"{module} imports {name}"
            if name not in MODULES and f"{name}.__init__" not in MODULES or name == "oac_core":
                continue
            assert name.split(".")[1] in {part, *MAY_IMPORT[part]}, f"{module} imports {name}"
            # Where the two paths part, one folder or file depends on its sibling.
            own, other = module.split("."), name.split(".")
            depth = len(os.path.commonprefix([own, other])) + 1
            folders.setdefault(tuple(own[:depth]), set()).add(tuple(other[:depth]))
    assert ("oac_core", "extensions", "mmse") in folders["oac_core", "extensions", "tuning"]
    TopologicalSorter(folders).prepare()  # This raises on a cycle between folders or files, at any depth.


def test_every_imported_library_is_declared_with_a_floor():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    requirements = project["dependencies"] + project["optional-dependencies"]["dask"]
    declared = {requirement.split(">=")[0] for requirement in requirements}
    imported = {name.split(".")[0] for module in MODULES for name in imports(module)}
    libraries = imported - sys.stdlib_module_names - {"oac_core"}
    renamed = {"sklearn": "scikit-learn", "zmq": "pyzmq"}
    needed = {renamed.get(name, name).lower().replace("_", "-") for name in libraries}
    assert "numpy" in needed and needed - declared == set()


def test_no_init_file_holds_logic():
    for path in (ROOT / "oac_core").rglob("__init__.py"):
        nodes = ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        assert not any(isinstance(node, ast.FunctionDef | ast.ClassDef | ast.If | ast.For) for node in nodes), path


@pytest.mark.slow
def test_a_type_checker_sees_every_name(tmp_path):
    names = [*oac.__all__, *(f"view.{name}" for name in oac.view.__all__), "view.check.whole", "__version__"]
    lines = ["import oac_core as oac", *(f"reveal_type(oac.{name})" for name in names), "oac.no_such_name"]
    (tmp_path / "user.py").write_text("\n".join(lines))
    command = [sys.executable, "-m", "mypy", str(tmp_path / "user.py"), "--follow-imports=silent"]
    report = subprocess.run(command, cwd=ROOT, capture_output=True, text=True).stdout
    assert report.count("Revealed type") == len(names) and 'Revealed type is "Any"' not in report
    assert report.count(": error:") == 1 and "no_such_name" in report
    assert (ROOT / "oac_core" / "py.typed").exists()


def public_calls():
    named = [getattr(oac, name) for name in oac.__all__] + [getattr(oac.view, name) for name in oac.view.__all__]
    named += [getattr(oac.view.check, name) for name in CHECKS]
    for call in filter(callable, named):
        yield call
        if inspect.isclass(call) and not issubclass(call, Warning):
            methods = inspect.getmembers(call, inspect.isfunction)
            yield from (method for name, method in methods if not name.startswith("_") or name == "__call__")


@pytest.mark.parametrize("call", list(dict.fromkeys(public_calls())), ids=lambda call: call.__qualname__)
def test_a_public_call_has_a_short_signature_and_documents_every_argument(call):
    text = inspect.getdoc(call)
    assert ">>> " in text
    if call is oac.OverlapWarning:
        return
    signature = inspect.signature(call)
    assert len(str(signature)) < 700 and not re.search(r"numpy\._|collections\.abc|typing\.|<\w+ ", str(signature))
    documented = {name.lstrip("*") for names in re.findall(r"(?m)^([\w*, ]+) : ", text) for name in names.split(", ")}
    assert signature.parameters.keys() - {"self"} <= documented


def test_importing_a_module_does_not_shadow_the_call_of_the_same_name():
    code = "import oac_core as oac; oac.Aggregator; print(callable(oac.simulate), callable(oac.compare))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "True True"


def test_the_command_starts_without_the_maths():
    code = "import sys, oac_core.tools.batch.cli; print({'numpy', 'scipy', 'oac_core.sampling'} & sys.modules.keys())"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


def test_heavy_libraries_load_only_when_used():
    code = "import sys; from oac_core import *; print({'cvxpy', 'matplotlib', 'ipywidgets'} & sys.modules.keys())"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


def test_the_conda_environment_agrees_with_pyproject():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    conda = yaml.safe_load((ROOT / "environment.yml").read_text())
    python, *libraries, pip, from_pip = conda["dependencies"]
    on_pypi = [name.replace("matplotlib-base", "matplotlib").replace("_", "-") for name in libraries]
    *only_on_pypi, this_package = from_pip["pip"]
    assert conda["name"] == project["name"] and sorted(on_pypi + only_on_pypi) == sorted(project["dependencies"])
    assert python.removeprefix("python=") in SpecifierSet(project["requires-python"])
    assert (pip, this_package) == ("pip", "-e .")


@pytest.mark.parametrize("minor", range(9, 17))
def test_make_gives_advice_on_a_python_that_pyproject_excludes(minor):
    supported = SpecifierSet(tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["requires-python"])
    code = f"import sys; sys.version_info = (3, {minor}, 0); exec(open('scripts/check_python.py').read())"
    result = subprocess.run([sys.executable, "-c", code], cwd=ROOT, capture_output=True, text=True)
    assert ("make lab PYTHON=" in result.stderr) == bool(result.returncode) == (f"3.{minor}" not in supported)


def test_the_citation_has_this_version():
    assert yaml.safe_load((ROOT / "CITATION.cff").read_text(encoding="utf-8"))["version"] == oac.__version__


def test_the_api_page_names_every_export():
    page = (ROOT / "docs" / "api.md").read_text(encoding="utf-8")
    assert [name for name in [*oac.__all__, *oac.view.__all__] if not re.search(rf"[`.]{name}\b", page)] == []


def test_links_between_files_resolve():
    for path in [ROOT / "README.md", *ROOT.glob("docs/*.md"), *ROOT.glob("notebooks/*.ipynb")]:
        for target in re.findall(r"\]\(([\w./-]+\.(?:md|png|ipynb|cff))[#)]", path.read_text(encoding="utf-8")):
            assert (path.parent / target).exists(), f"{path.name} links to {target}"
