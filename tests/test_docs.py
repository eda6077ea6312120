"""The recipes run, and the page on the design file suffices to write a transmitter and a receiver."""

import json
import re
import shlex
from pathlib import Path

import numpy as np
import pytest

import oac_core as oac
from oac_core.tools.batch.cli import main

ROOT = Path(__file__).parents[1]
INTRODUCTION, *RECIPES = (ROOT / "docs" / "recipes.md").read_text(encoding="utf-8").split("\n## ")


def code_blocks(text):
    return re.findall(r"```(\w+)\n(.*?)```", text, re.DOTALL)


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("recipe", RECIPES, ids=lambda recipe: recipe.partition("\n")[0])
def test_a_recipe_runs_and_gives_a_result(recipe, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    [(_, imports)], [(language, code)] = code_blocks(INTRODUCTION), code_blocks(recipe)
    if language == "sh":
        assert main(shlex.split(code)[1:]) == 0 and "mse" in Path("grid/results.csv").read_text()
    else:
        exec(imports + code, {})
        printed = capsys.readouterr().out
        assert "NaN" not in printed and ("mse" in printed or Path("sum.pdf").stat().st_size)


def run_recipe(title):
    """Return the text of the recipe with this title, and the variables that its code leaves."""
    [recipe] = [recipe for recipe in RECIPES if recipe.startswith(title)]
    [(_, imports)], [(_, code)] = code_blocks(INTRODUCTION), code_blocks(recipe)
    variables = {}
    exec(imports + code, variables)
    return recipe, variables


@pytest.mark.filterwarnings("error::UserWarning")
def test_orthogonal_access_reaches_the_errors_of_an_independent_implementation():
    recipe, variables = run_recipe("Orthogonal access")
    stated = {function: float(nmse) for nmse, function in re.findall(r'(0\.\d+) for the `"(\w+)"`', recipe)}
    settings = dict(snr_db=20, trials=20_000, metrics=["nmse"])
    median = oac.compare(oac.Problem("median", q=256, K=10), schemes=[variables["orthogonal_access"]], **settings)
    for function, table, reference in [("max", variables["table"], 6.5e-3), ("median", median, 8.3e-3)]:
        assert table.channel_uses[0] == 5
        assert table.nmse[0] == pytest.approx(reference, rel=0.12)
        assert table.nmse[0] == pytest.approx(stated[function], rel=0.12)
    plain = oac.compare(oac.Problem("max", q=256, K=10), schemes=[variables["orthogonal_link"](10, [1], 0)], **settings)
    assert plain.nmse[0] / variables["table"].nmse[0] == pytest.approx(7, rel=0.15)


def test_the_map_decision_reaches_the_error_rate_that_its_recipe_states():
    recipe, variables = run_recipe("Votes between classes")
    rates = variables["table"].set_index("scheme").error_rate
    stated = {scheme: float(rate) for rate, scheme in re.findall(r'(0\.\d+) for `"(\w+)"`', recipe)}
    stderr_of_difference = np.sqrt(2 * rates.max() * (1 - rates.max()) / 100_000)
    assert rates.to_dict() == pytest.approx(stated, abs=4 * stderr_of_difference)
    assert rates["map"] < rates["nearest"] < rates["mmse"]


# The next two functions follow docs/design-file.md step by step, with json and NumPy alone.


def transmit(file, readings):
    problem = file["problem"]
    if "span" in problem:
        low, high = problem["span"]
        levels = np.clip(np.floor((readings - low) * problem["q"] / (high - low)), 0, problem["q"] - 1).astype(int)
    else:
        values = np.array(problem["levels"])
        levels = ((values[:-1] + values[1:]) / 2 <= readings[..., None]).sum(axis=-1)
    return (np.array(file["real"]) + 1j * np.array(file["imag"])).reshape(problem["q"], -1)[levels]


LOG_DENSITIES = {
    "gaussian": lambda D: -D,
    "laplace": lambda D: -np.sqrt(6 * D),
    "cauchy": lambda D: -1.5 * np.log(1 + 3 * D / np.log(2)),
}


def receive(file, y):
    r = file["receiver"]
    parts = (np.log(np.abs(y) ** 2 + r["energy_floor"]), 0 * y.real) if "energy_floor" in r else (y.real, y.imag)
    z = (np.column_stack(parts).ravel() - r["centre"]) @ r["axes"]
    if r["kind"] == "network":
        z = np.clip(z, r["low"], r["high"])
    trend = r["trend_mean"] + (z - r["trend_centre"]) @ r["trend_slope"]
    if r["kind"] == "network":
        v = z / r["input_scale"]
        for index, layer in enumerate(r["layers"], start=1):
            v = v @ layer[:-1] + layer[-1]
            v = v if index == len(r["layers"]) else np.maximum(v, 0)
        residual = r["output_scale"] * v[0]
    else:
        D = np.add.reduceat((z - r["sums"]) ** 2, range(0, len(z), 2), axis=1) / r["width"] ** 2
        L = r["log_chances"] + LOG_DENSITIES[r["noise"]](D).sum(axis=1)
        residual = np.average(r["values"], weights=np.exp(L - L.max()))
    return np.clip(trend + residual, *r["limits"])


def saved(name):
    return lambda: oac.load_design(ROOT / "tests" / "data" / name)


def tuned(noise):
    return lambda: oac.tune(
        oac.Problem("median", 5, 3, levels=[0, 1, 2, 5, 9]), 5, noise=noise, channel_uses=2, effort=0.01
    )


DESIGNS = {name: saved(f"tuned_{name}.json") for name in ("v2_network", "v2_table", "v3_energy")}
DESIGNS |= {noise: tuned(noise) for noise in LOG_DENSITIES}


@pytest.mark.parametrize("name", DESIGNS)
def test_a_saved_design_can_be_run_without_the_package(name, tmp_path):
    design, rng = DESIGNS[name](), np.random.default_rng(0)
    design.save(tmp_path / "design.json")
    file = json.loads((tmp_path / "design.json").read_text())
    readings = rng.uniform(*design.problem.span, (100, design.problem.K))
    symbols = transmit(file, readings)
    assert np.array_equal(symbols, design.encode(readings))
    noise = rng.normal(0, (10 ** (-file["snr_db"] / 10) / 2) ** 0.5, (100, 2 * symbols.shape[2])).view(complex)
    received = symbols.sum(axis=1) + noise
    difference = [receive(file, y) for y in received] - design.decode(received)
    assert np.abs(difference).max() < (0.2 if name == "v2_table" else 1e-3) * design.mse**0.5
