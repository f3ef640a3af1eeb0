"""What a user stored under a release still opens. `tests/released_files.py` wrote the files."""

import gzip
import inspect
import json
import pickle
import shutil

import pytest
from pandas.testing import assert_frame_equal

from tests.released_files import CACHES, DATA, VERSIONS, outputs, public_objects, simulate

RELEASES = {x.name: x for x in sorted(DATA.glob("released_*"))}
STORED = {
    name: pickle.loads(gzip.decompress((folder / "objects.pickle.gz").read_bytes()))
    for name, folder in RELEASES.items()
}
INSTANCES = [(release, name) for release in STORED for name in STORED[release]["instances"]]


def require_versions(release, names, reason):
    written_under = json.loads((RELEASES[release] / "versions.json").read_text())
    for name in names:
        if written_under[name] != VERSIONS[name]:
            pytest.skip(f"{reason} {name}, and this one is from {written_under[name]}")


def assert_same(found, expected, path=""):
    assert type(found) is type(expected), path
    if isinstance(expected, dict):
        assert list(found) == list(expected), path
        for name in expected:
            assert_same(found[name], expected[name], f"{path}/{name}")
    elif isinstance(expected, list):
        assert len(found) == len(expected), path
        for position, pair in enumerate(zip(found, expected, strict=True)):
            assert_same(*pair, f"{path}/{position}")
    elif isinstance(expected, float):
        # Older SciPy finds the t quantile to about 1e-9.
        assert found == pytest.approx(expected, rel=1e-8, nan_ok=True), path
    else:
        assert found == expected, path


@pytest.mark.parametrize(("release", "name"), INSTANCES)
def test_a_pickle_opens_whole(release, name):
    if name.endswith("scorer"):
        require_versions(release, ["scikit-learn"], "A scorer holds a private object of")
    pickled, expected = STORED[release]["instances"][name]
    assert_same(outputs(pickle.loads(pickled)), expected)
    assert_same(outputs(pickle.loads(pickle.dumps(pickle.loads(pickled)))), expected)


@pytest.mark.parametrize("release", RELEASES)
def test_a_pickled_class_or_function_is_todays(release):
    for name, pickled in STORED[release]["names"].items():
        assert pickle.loads(pickled) is public_objects()[name]


def test_every_public_class_is_stored():
    """A new class needs the files of a commit that has it."""
    public = public_objects().values()
    functions = [x for x in public if inspect.isfunction(x)]
    returned = [inspect.signature(x).return_annotation for x in functions]
    classes = [x for x in [*public, *returned] if inspect.isclass(x)]
    ours = {x for x in classes if x.__module__.startswith("clusterwmw")}
    stored = {
        type(pickle.loads(STORED[release]["instances"][name][0]))
        for release, name in INSTANCES
        if not name.startswith("unfitted") and not name.endswith("scorer")
    }
    assert ours
    assert not ours - stored


@pytest.mark.parametrize("name", CACHES)
@pytest.mark.parametrize("release", RELEASES)
def test_a_cache_is_reused(release, name, tmp_path):
    require_versions(release, CACHES[name][1], "The key of a user's method holds the version of")
    folder = shutil.copytree(RELEASES[release] / f"cache_{name}", tmp_path / "cache")
    (path,) = folder.iterdir()
    content = json.loads(path.read_text())
    for row in content["rows"]:
        row["note"] = "stored"  # which no new run would give
    path.write_text(json.dumps(content))
    table = simulate(name, folder)
    assert set(table.note) == {"stored"}
    assert list(folder.iterdir()) == [path]
    assert_frame_equal(table.drop(columns="note"), simulate(name).drop(columns="note"))
