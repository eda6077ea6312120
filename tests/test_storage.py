import json
import os
from pathlib import Path

import numpy as np
import pytest

import oac_core as oac

DATA = Path(__file__).parent / "data"


@pytest.fixture(scope="module")
def found():
    return oac.design(oac.Problem("product", 3, 4, 2, levels=[1, 2, 5]), channel_uses=2)


def same(first, second):
    return type(first) is type(second) and all(np.array_equal(v, vars(second)[k]) for k, v in vars(first).items())


def test_results_come_back_whole(found, tmp_path):
    with pytest.warns(oac.OverlapWarning):
        overlapping = oac.design(oac.Problem("max", 3, 2, span=(-4, 17)), constraints="trajectory")
    tuned = oac.Tuned(oac.Problem("max", 4, 3), oac.qam(4), np.inf, 0.1, 0.2, "independent inputs", 0)
    for result in (found, overlapping, tuned):
        result.save(tmp_path / "a.json")
        assert same(oac.load_design(tmp_path / "a.json"), result)


def test_files_of_format_1_still_open():
    design, tuned = (oac.load_design(DATA / name) for name in ("design_v1.json", "tuned_v1.json"))
    assert design.problem == oac.Problem("max", 4, 10) and design.bound_kind == "sdp"
    assert oac.margin(design.problem, design.points) == pytest.approx(design.margin)
    curve = oac.simulate(tuned.problem, tuned.points, tuned.snr_db, decoder="mmse")
    assert curve.mse[0] == pytest.approx(tuned.mse, rel=0.1)


def test_a_callable_is_stored_by_name_and_never_run(tmp_path):
    def spread(s):
        return np.ptp(s, axis=-1)

    spread.__name__ = "__import__('os').abort()"
    oac.design(oac.Problem(spread, 3, 2)).save(tmp_path / "a.json")
    loaded = oac.load_design(tmp_path / "a.json")
    with pytest.raises(ValueError, match="function=..."):
        oac.margin(loaded.problem, loaded.points)
    loaded = oac.load_design(tmp_path / "a.json", function=spread)
    assert oac.margin(loaded.problem, loaded.points) == pytest.approx(loaded.margin)


def test_a_failed_save_keeps_the_old_file(found, tmp_path, monkeypatch):
    (tmp_path / "a.json").write_text("old")

    def full(_):
        raise OSError("disk full")

    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError, match="disk full"):
        found.save(tmp_path / "a.json")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_damaged_and_later_files_are_refused(tmp_path):
    text = (DATA / "design_v1.json").read_text()
    content = json.loads(text)
    damaged = [text[:200], "", "[]", "\x80\x04pickle", json.dumps(content | {"real": [1, 2]})]
    damaged += [json.dumps(content | {key: "x"}) for key in ("margin", "problem", "imag", "kind", "seed")]
    damaged += [json.dumps({k: v for k, v in content.items() if k != key}) for key in content]
    for broken in damaged:
        (tmp_path / "a.json").write_text(broken)
        with pytest.raises(ValueError, match="a.json.*damaged"):
            oac.load_design(tmp_path / "a.json")
    (tmp_path / "a.json").write_text(json.dumps(content | {"format_version": 99}))
    with pytest.raises(ValueError, match="version 99.*upgrade"):
        oac.load_design(tmp_path / "a.json")


def spread(s):
    return np.ptp(s, axis=-1)


OTHERS = [lambda s: s.std(axis=-1), lambda s: 2 * spread(s), lambda s: s.max(axis=-1)]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", ["design_v1_callable.json", "tuned_v1_callable.json"])
@pytest.mark.parametrize("saved_again", [False, True])
def test_another_function_is_refused_and_the_same_one_under_any_name_is_not(name, saved_again, tmp_path):
    path = DATA / name  # written by 1.0.0, so without a fingerprint
    if saved_again:
        oac.load_design(path, function=spread).save(tmp_path / "a.json")
        oac.load_design(tmp_path / "a.json").save(path := tmp_path / "b.json")  # the fingerprint outlives the code
    loaded = oac.load_design(path, function=lambda s: s.max(axis=-1) - s.min(axis=-1))
    assert np.array_equal(loaded.points, oac.load_design(DATA / name).points)
    for other in OTHERS:
        with pytest.raises(ValueError, match="not the function 'spread'" + ".*values differ" * saved_again):
            oac.load_design(path, function=other)


def test_two_lambdas_are_told_apart(tmp_path):
    problem = oac.Problem(lambda s: np.sort(s)[..., -1], 16, 30)
    oac.Tuned(problem, oac.pam(16), 10, 0.1, 0.2, "50 rows", 0, 0.01).save(tmp_path / "a.json")
    assert oac.load_design(tmp_path / "a.json", function=lambda s: s.max(axis=-1)).stderr == 0.01
    with pytest.raises(ValueError, match="values differ"):
        oac.load_design(tmp_path / "a.json", function=lambda s: np.sort(s)[..., -2])


def test_an_old_file_that_cannot_confirm_its_function_opens_with_a_warning(tmp_path):
    content = json.loads((DATA / "tuned_v1_callable.json").read_text())
    for changes, message in [({"conditions": "500 rows"}, "cannot confirm"), ({"mse": 1.0}, "unless .* pre or post")]:
        (tmp_path / "a.json").write_text(json.dumps(content | changes))
        with pytest.warns(UserWarning, match=message):
            assert oac.load_design(tmp_path / "a.json", function=spread).stderr is None


def test_a_stored_fingerprint_is_still_recognised():
    assert oac.load_design(DATA / "tuned_v1_fingerprint.json", function=spread).stderr > 0


def test_an_offset_does_not_hide_another_function(tmp_path):
    problem = oac.Problem(lambda s: 1e6 + s.max(axis=-1), 4, 3)
    oac.Tuned(problem, oac.pam(4), 10, 0.1, 0.2, "50 rows", 0).save(tmp_path / "a.json")
    with pytest.raises(ValueError, match="values differ"):
        oac.load_design(tmp_path / "a.json", function=lambda s: 1e6 + s.mean(axis=-1))
