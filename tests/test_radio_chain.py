"""The IQ files of notebook 15, written and read by the notebook's own functions.

The slow tests send them through GNU Radio, as a separate program. GNURADIO_PYTHON names a Python that has it.
"""

import ast
import os
import shutil
import subprocess
from dataclasses import replace
from functools import cache
from pathlib import Path
from types import SimpleNamespace

import nbformat
import numpy as np
import papermill
import pytest
from sigmf import sigmffile

import oac_core as oac

ROOT = Path(__file__).parents[1]
NOTEBOOK = ROOT / "notebooks" / "15_from_design_to_radio.ipynb"
K, SNR_DB, ROWS = 4, 20, 400
NOISE_VARIANCE = 10 ** (-SNR_DB / 10)
NO_FRAME = "holds no whole frame"

pytestmark = pytest.mark.filterwarnings("error:the pilots scatter")


def design_on(uses, **changes):
    """Return a design with random points. It has no receiver, which the files do not need."""
    points = np.random.default_rng(uses).normal(size=(8, uses, 2)) @ [1, 1j]
    points /= np.linalg.norm(points, axis=1, keepdims=True)
    design = oac.Tuned(oac.Problem("max", q=8, K=K), points, SNR_DB, 0.1, 0.1, "independent inputs", 0)
    return replace(design, **changes)


@pytest.fixture
def chain():
    """The notebook's imports, and its cells that are tagged `radio-chain`."""
    namespace = {"rng": np.random.default_rng(0), "robust": design_on(4)}
    for cell in nbformat.read(NOTEBOOK, 4).cells:
        if "radio-chain" in cell.metadata.get("tags", []):
            exec(cell.source, namespace)
        elif cell.cell_type == "code":
            imports = [node for node in ast.parse(cell.source).body if isinstance(node, ast.Import | ast.ImportFrom)]
            exec("\n".join(map(ast.unparse, imports)), namespace)
    return SimpleNamespace(**namespace)


def noise(count, variance=NOISE_VARIANCE):
    return np.random.default_rng(1).normal(0, np.sqrt(variance / 2), (count, 2)) @ [1, 1j]


def send(chain, design, folder, rows=ROWS):
    """Return the sum of the nodes' files, and the sums that it carries."""
    readings = chain.rng.random((rows, K))
    paths = chain.write_iq_files(design, readings, folder)
    return sum(np.fromfile(path, np.complex64) for path in paths), design.encode(readings).sum(axis=1)


def receive(chain, design, samples, folder, rows=ROWS):
    (samples + noise(len(samples))).astype(np.complex64).tofile(folder / "received.cf32")
    return chain.read_iq_file(design, folder / "received.cf32", rows)


def assert_only_noise_differs(sums, sent):
    assert sums.shape == sent.shape
    assert np.mean(np.abs(sums - sent) ** 2) < 1.4 * NOISE_VARIANCE


@pytest.mark.parametrize("uses", [1, 2, 3, 4, 7, 64])
def test_any_number_of_uses_survives_an_offset_and_both_leaks(chain, tmp_path, uses):
    design = design_on(uses)
    samples, sent = send(chain, design, tmp_path)
    samples = np.pad(samples, (777, 50)) + 0.03
    shifted = samples * np.exp(1j * (2 - 2 * np.pi * 0.1 * np.arange(len(samples)) / chain.N)) + 0.03j
    assert_only_noise_differs(receive(chain, design, shifted, tmp_path), sent)


@pytest.mark.parametrize("uses", [1, 3, 4])
def test_a_delay_gives_the_gains_of_the_model(chain, uses):
    recording = chain.air([chain.modulate(np.ones((1, uses)))], np.ones((1, 1)), np.array([[5]]))
    centred = np.arange(uses) - (uses - 1) / 2
    assert np.allclose(chain.demodulate(recording, chain.SILENCE, 1, uses), np.exp(-2j * np.pi * centred * 5 / chain.N))


@pytest.mark.parametrize("rows", [1, 15, 16])
def test_a_short_frame_that_fills_the_recording_is_read(chain, tmp_path, rows):
    samples, sent = send(chain, design_on(4), tmp_path, rows)
    assert np.allclose(receive(chain, design_on(4), samples, tmp_path, rows), sent, atol=0.5)


@pytest.mark.parametrize("uses", [1, 4])
def test_a_repeating_transmission_is_read_from_wherever_it_is_joined(chain, tmp_path, uses):
    samples, sent = send(chain, design_on(uses), tmp_path)
    assert_only_noise_differs(receive(chain, design_on(uses), np.tile(samples, 3)[12_345:-5000], tmp_path), sent)


DAMAGE = {
    "empty": lambda samples: samples[:0],
    "too short": lambda samples: samples[:-1000],
    "only noise": lambda samples: np.zeros(2 * len(samples)),
    "only a carrier": lambda samples: np.ones(2 * len(samples)),
    "no preamble": lambda samples: np.pad(samples[64 * 96 :], (0, 20_000)),
    "late start": lambda samples: np.pad(samples[2000:], (0, 20_000)),
    "early end": lambda samples: np.pad(samples[:-1000], (20_000, 0)),
    "nodes stop early": lambda samples: np.pad(samples[:-300], (0, 20_000)),
    "two halves": lambda samples: np.roll(samples, len(samples) // 2),
    "lost samples": lambda samples: np.pad(np.delete(samples, slice(30_000, 31_000)), 2000),
}


@pytest.mark.parametrize("uses", [1, 4, 64])
@pytest.mark.parametrize("damage", DAMAGE)
def test_a_recording_without_a_whole_frame_is_refused(chain, tmp_path, damage, uses):
    samples, _ = send(chain, design_on(uses), tmp_path)
    with pytest.raises(ValueError, match=NO_FRAME):
        receive(chain, design_on(uses), DAMAGE[damage](samples), tmp_path)


def test_silence_and_the_wrong_number_of_rows_are_refused(chain, tmp_path):
    samples, _ = send(chain, design_on(4), tmp_path)
    with pytest.raises(ValueError, match="number of rows"):
        receive(chain, design_on(4), np.pad(samples, 2000), tmp_path, ROWS + 3)
    np.zeros(2 * len(samples), np.complex64).tofile(tmp_path / "silence.cf32")
    with pytest.raises(ValueError, match=NO_FRAME):
        chain.read_iq_file(design_on(4), tmp_path / "silence.cf32", ROWS)


def test_a_link_that_is_noisier_than_the_design_expects_gets_a_warning(chain, tmp_path):
    samples, _ = send(chain, design_on(4), tmp_path)
    with pytest.warns(UserWarning, match="the pilots scatter"):
        receive(chain, design_on(4), samples / 2, tmp_path)


def test_a_design_that_the_link_cannot_carry_is_refused(chain, tmp_path):
    refused = {
        "phase reference": design_on(4, impairments=oac.Impairments(coherent=False)),
        "do not fit": design_on(65),
        "oac.tune": oac.design(oac.Problem("sum", q=2, K=K)),
    }
    for message, design in refused.items():
        with pytest.raises((ValueError, TypeError), match=message):
            chain.write_iq_files(design, np.zeros((5, K)), tmp_path)
    assert not list(tmp_path.iterdir())


def test_a_saved_design_with_placed_levels_and_absent_nodes_goes_through_a_new_folder(chain, tmp_path):
    problem = oac.place_levels(oac.Problem("max", q=8, K=K, allow_absent=True))
    design_on(1, problem=problem).save(tmp_path / "design.json")
    design = oac.load_design(tmp_path / "design.json")
    readings = np.where(chain.rng.random((ROWS, K)) < 0.2, np.nan, chain.rng.random((ROWS, K)))
    readings[:, 2] = np.nan
    folder = str(tmp_path / "not" / "yet")
    with pytest.warns(UserWarning) as caught:
        paths = chain.write_iq_files(design, readings, folder)
        sent = design.encode(readings).sum(axis=1)
    assert any("node 2 sends no data, but must still send its pilots" in str(each.message) for each in caught)
    chain.simulated_radios(paths, f"{folder}/received.cf32", design)
    assert_only_noise_differs(chain.read_iq_file(design, f"{folder}/received.cf32", ROWS), sent)


def test_sigmf_opens_each_file_by_its_metadata(chain, tmp_path):
    for _ in range(2):  # The second run replaces the files of the first.
        paths = chain.write_iq_files(design_on(4), chain.rng.random((20, K)), tmp_path)
    assert len(paths) == K
    for path in paths:
        recording = sigmffile.fromfile(str(path.with_suffix(".sigmf-meta")))
        assert recording.get_global_field("core:sample_rate") == chain.SAMPLE_RATE
        assert np.array_equal(recording.read_samples(), np.fromfile(path, np.complex64))


@pytest.mark.slow
def test_the_notebook_takes_a_design_file_and_keeps_the_files(tmp_path):
    problem = oac.Problem("mean", q=8, K=3, span=(-5, 30))
    oac.tune(problem, 15, effort=0.02).save(tmp_path / "mine.json")
    values = {"design_file": "mine.json", "iq_folder": "new/iq", "interactive": False}
    values |= {"q": 8, "effort": 0.02, "stored_effort": 0.02, "trials": 1000}
    papermill.execute_notebook(NOTEBOOK, tmp_path / "out.ipynb", values, cwd=tmp_path, progress_bar=False)
    stems = ["node_0", "node_1", "node_2", "simulated"]
    expected = {stem + suffix for stem in stems for suffix in (".cf32", ".sigmf-meta")}
    assert {path.name for path in (tmp_path / "new" / "iq").iterdir()} == expected


@cache
def gnuradio_python():
    """Return a Python that has GNU Radio. One that is named and does not have it is an error, and not a skip."""
    if os.environ.get("GNURADIO_PYTHON"):
        return os.environ["GNURADIO_PYTHON"]
    python = shutil.which("python3", path=os.defpath)
    if not python or subprocess.run([python, "-c", "import gnuradio.channels"], capture_output=True).returncode:
        pytest.skip("GNU Radio is missing: set GNURADIO_PYTHON to a Python that has it")
    return python


def through_gnuradio(paths, folder, **options):
    command = [gnuradio_python(), ROOT / "scripts" / "gnuradio_air.py", *paths, "--out", folder / "received.cf32"]
    for name, value in options.items():
        flag = "--" + name.replace("_", "-")
        command += [flag, *map(str, value)] if isinstance(value, list) else [f"{flag}={value}"]
    subprocess.run(command, check=True, timeout=120)
    return folder / "received.cf32"


@pytest.mark.slow
@pytest.mark.parametrize("uses, errors", [(4, oac.Impairments(phase_deg=10, delay=0.05)), (1, None)], ids=["4", "1"])
def test_gnuradio_keeps_the_mse_of_the_model(chain, tmp_path, uses, errors):
    """The MSE of one frame has a standard error of up to 13%, so this averages many. `-s` shows the ratios."""
    gnuradio_python()
    design = oac.tune(oac.Problem("max", q=256, K=10), SNR_DB, channel_uses=uses, impairments=errors, effort=0.16)
    limits = {"no leak": 1.2, "node_leak": 1.5, "receiver_leak": 1.5}
    ratios = {name: [] for name in limits}
    for sign in [1, -1] * 10:
        readings = chain.rng.random((3000, 10))
        paths = chain.write_iq_files(design, readings, tmp_path)
        if errors:  # The flowgraph's gains are constant, so errors that change with each symbol are applied before it.
            chain.write_samples(chain.with_errors(paths, errors), tmp_path / "sum.cf32", "The sum")
            paths = [tmp_path / "sum.cf32"]
        data_power = np.mean(np.abs(chain.modulate(design.encode(readings).sum(axis=1))) ** 2)
        for name in limits:
            options = {"offset": 0.1 * sign, "clock_ppm": 20 * sign, "start": chain.rng.integers(5000)}
            options["scale"] = 0.03 * np.exp(2j * np.pi * chain.rng.random())
            if name != "no leak":
                options[name] = np.sqrt(data_power / 100)
            sums = chain.read_iq_file(design, through_gnuradio(paths, tmp_path, **options), len(readings))
            ratios[name].append(np.mean((design.decode(sums) - readings.max(axis=1)) ** 2) / design.mse)
    for name, limit in limits.items():
        stderr = np.std(ratios[name], ddof=1) / np.sqrt(len(ratios[name]))
        print(f"{uses} uses, {name}: {np.mean(ratios[name]):.2f} ± {stderr:.2f} times the model's {design.mse:.2e}")
        assert np.mean(ratios[name]) < limit


@pytest.mark.slow
def test_gnuradio_gives_each_node_its_own_gain_and_delay_and_repeats(chain, tmp_path):
    design, readings = design_on(4), chain.rng.random((ROWS, K))
    paths = chain.write_iq_files(design, readings, tmp_path)
    own = {"gains_db": [0, 2, -3, 1], "phases_deg": [0, 30, -20, 10], "delays": [0, 6, -4, 2]}
    recording = through_gnuradio(paths, tmp_path, **own, offset=0.05, repeats=2.5)
    gains_db, phases_deg, delays = np.array(list(own.values()))[:, :, None]
    gains = 10 ** (gains_db / 20) * np.exp(1j * (np.radians(phases_deg) - 2 * np.pi * chain.SUBCARRIERS * delays / 64))
    # The pilots can remove only what the nodes' gains have in common.
    expected = (gains / gains.mean(axis=0) * design.encode(readings)).sum(axis=1)
    sums = chain.read_iq_file(design, recording, ROWS)
    assert np.mean(np.abs(sums - expected) ** 2) < 2 * NOISE_VARIANCE
