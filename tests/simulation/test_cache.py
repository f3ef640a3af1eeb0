import json
import shutil
from dataclasses import replace

import pytest
from pandas.testing import assert_frame_equal

import clusterwmw as cw
from clusterwmw._published import effects
from clusterwmw.simulation import CustomDesign, IgnorableDesign, _simulate, simulate
from tests.helpers import ROOT
from tests.simulation.test_simulate import ZTest, normal_rows

DESIGNS = [IgnorableDesign(shift=shift) for shift in (0, 0.5, 1)]
SETTINGS = {
    "methods": [cw.ICSRelativeEffect(), cw.DattaSattenTest()],
    "n_replications": 12,
    "random_state": 0,
}


@pytest.fixture
def computed(monkeypatch):
    """The true effects of the designs that were run to their end, not loaded."""
    calls, summarise = [], _simulate.summarise
    monkeypatch.setattr(
        _simulate, "summarise", lambda *args: calls.append(args[1]) or summarise(*args)
    )
    return calls


def test_an_interrupted_study_resumes(tmp_path, computed):
    class Interrupter(ZTest):
        def fit(self, values, groups, clusters):
            if (tmp_path / "stop").exists() and len(list(tmp_path.glob("*.json"))) == 2:
                raise KeyboardInterrupt
            return super().fit(values, groups, clusters)

    settings = SETTINGS | {"methods": [cw.ICSRelativeEffect(), Interrupter()]}
    (tmp_path / "stop").touch()
    with pytest.raises(KeyboardInterrupt):
        simulate(DESIGNS, cache=tmp_path, **settings)
    (tmp_path / "stop").unlink()
    resumed = simulate(DESIGNS, cache=tmp_path, **settings)
    assert computed == [design.p for design in DESIGNS]
    assert_frame_equal(resumed, simulate(DESIGNS, **settings), check_exact=True)


def test_names_and_workers_are_not_settings(tmp_path, computed):
    simulate(DESIGNS, cache=tmp_path, **SETTINGS)
    renamed = SETTINGS | {"methods": dict(zip("ab", SETTINGS["methods"], strict=True))}
    table = simulate({"last": DESIGNS[2]}, cache=tmp_path, n_jobs=2, **renamed)
    assert (len(computed), table.method.tolist()) == (3, ["a", "b"])


@pytest.mark.parametrize(
    "change",
    [
        {"n_replications": 13},
        {"random_state": 1},
        {"alpha": 0.5},
        {"methods": [cw.ICSRelativeEffect(confidence_level=0.9), cw.DattaSattenTest()]},
        {"methods": SETTINGS["methods"][::-1]},
        {"design": replace(DESIGNS[0], rho1=0.5)},
    ],
    ids=repr,
)
def test_other_settings_are_not_reused(tmp_path, computed, change):
    original = SETTINGS | {"design": DESIGNS[0], "cache": tmp_path}
    for settings in (original, original | change, original):
        simulate(**settings)
    assert len(computed) == 2


def test_generators_and_estimators_that_differ_only_rarely(tmp_path, computed):
    def rarely(chance):
        return lambda rng: normal_rows(rng, mean=9 * (rng.random() < chance))

    def refusing(limit):
        class Refusing(ZTest):
            def fit(self, values, groups, clusters):
                self.refuse_above = limit
                return super().fit(values, groups, clusters)

        return Refusing()

    runs = [
        (rarely(0.01), ZTest()),
        (rarely(0.05), ZTest()),
        (CustomDesign(rarely(0.05), p=0.5), ZTest()),
        (rarely(0.01), ZTest(9)),
        (rarely(0.01), refusing(8)),
        (rarely(0.01), refusing(9)),
    ]
    for design, method in runs * 2:
        simulate(design, method, n_replications=150, random_state=0, cache=tmp_path)
    assert len(computed) == len(runs)


def test_a_corrected_method_is_run_again(tmp_path, computed, monkeypatch):
    simulate(DESIGNS[0], cache=tmp_path, **SETTINGS)
    right = effects.hajek_variance
    monkeypatch.setattr(effects, "hajek_variance", lambda r: right(r)._replace(df=right(r).df + 1))
    simulate(DESIGNS[0], cache=tmp_path, **SETTINGS)
    assert len(computed) == 2


@pytest.mark.parametrize("content", ["", '{"format": 1', "[]", "{}"])
def test_a_damaged_file_is_run_again(tmp_path, content):
    expected = simulate(DESIGNS[0], cache=tmp_path, **SETTINGS)
    (path,) = tmp_path.iterdir()
    path.write_text(content)
    with pytest.warns(UserWarning, match="damaged"):
        assert_frame_equal(simulate(DESIGNS[0], cache=tmp_path, **SETTINGS), expected)
    assert json.loads(path.read_text())["format"] == 1


def test_a_stored_cache_of_format_1_opens(tmp_path, computed):
    folder = shutil.copytree(ROOT / "tests/data/cache_v1", tmp_path / "cache")
    stored = simulate(DESIGNS[1], cache=folder, **SETTINGS)
    assert not computed
    assert_frame_equal(stored, simulate(DESIGNS[1], **SETTINGS))


def test_a_stored_result_outlives_a_change_of_default(tmp_path, computed):
    folder = shutil.copytree(ROOT / "tests/data/cache_v1", tmp_path / "cache")
    settings = {"n_replications": 5, "random_state": 0, "cache": folder}
    simulate(IgnorableDesign(), cw.PairwiseEffects(), **settings)
    simulate(IgnorableDesign(), cw.PairwiseEffects(inference="score"), **settings)
    assert len(computed) == 1


def test_a_folder_that_cannot_be_made_warns_before_the_work(tmp_path, computed):
    (tmp_path / "file").touch()
    with pytest.raises(UserWarning, match="cannot be written"):
        simulate(DESIGNS, cache=tmp_path / "file", **SETTINGS)
    assert not computed
    with pytest.warns(UserWarning, match="cannot be written") as record:
        table = simulate(DESIGNS, cache=tmp_path / "file", **SETTINGS)
    assert len(record) == 1
    assert_frame_equal(table, simulate(DESIGNS, **SETTINGS))


def test_a_file_that_can_be_neither_read_nor_replaced(tmp_path):
    expected = simulate(DESIGNS[0], cache=tmp_path, **SETTINGS)
    (path,) = tmp_path.iterdir()
    path.unlink()
    path.mkdir()
    with pytest.warns(UserWarning, match="cannot be (read|written)") as record:
        assert_frame_equal(simulate(DESIGNS[0], cache=tmp_path, **SETTINGS), expected)
    assert len(record) == 2
