"""`dump` and `load`, and what earlier releases stored."""

import datetime
import gzip
import io
import json
import os
import pickle
import zipfile

import equinox as eqx
import jax
import numpy as np
import pandas as pd
import pytest

import kfjax as kf
from kfjax._labelled.storage import archive
from tests.labelled.test_axis import KINDS
from tests.oracle import close
from tests.stored import DATA, numbers

FILES = sorted(DATA.glob("format-*/*.kfjax")) + sorted(DATA.glob("pickled/*.gz"))
FIT = DATA / "format-1" / "fit.kfjax"


def round_trip(thing, folder, *classes):
    kf.dump(thing, folder / "thing.kfjax")
    return kf.load(folder / "thing.kfjax", *classes)


@pytest.mark.parametrize("path", FILES, ids=lambda path: f"{path.parent.name}/{path.name}")
def test_what_was_stored_opens_and_goes_on(path, tmp_path):
    is_pickle = path.suffix == ".gz"
    thing = pickle.loads(gzip.decompress(path.read_bytes())) if is_pickle else kf.load(path)
    expected = json.loads((path.parent / "expected.json").read_text())[path.name.partition(".")[0]]
    assert hasattr(kf, type(thing).__name__) or isinstance(thing, kf.Fit)
    for copy in thing, round_trip(thing, tmp_path), pickle.loads(pickle.dumps(thing)):
        close(numbers(copy), expected)


def test_an_old_regression_is_the_same_pytree_as_a_new_one():
    pickled = pickle.loads(gzip.decompress((DATA / "pickled" / "fit.pickle.gz").read_bytes()))
    new = kf.Regression(np.ones(100), columns=["x"])
    for fit in pickled, kf.load(FIT):
        assert jax.tree.structure(fit.model["regression"]) == jax.tree.structure(new)


def test_each_kind_has_a_file():
    assert len(FILES) >= 19


def test_a_loaded_result_prints_and_plots():
    result = kf.load(DATA / "format-1" / "analysis.kfjax")
    assert "2021-03-01 to 2021-06-08" in str(result) and result.plot("forecast").axes[0].has_data()
    assert result.forecast(3).index[-1] == pd.Timestamp("2021-06-11", tz="Europe/Amsterdam")


def test_the_file_names_no_module():
    with zipfile.ZipFile(DATA / "format-1" / "trend.kfjax") as opened:
        text = opened.read("contents.json").decode()
    assert '"kfjax.LocalLevel"' in text and "._" not in text and '"_' not in text


def test_labels_come_back_as_they_were(tmp_path):
    indexes = [times(5) for times, _ in KINDS.values()]
    indexes += [
        pd.date_range("2020", periods=5, tz=x) for x in ("dateutil/Asia/Tokyo", "+05:30", "UTC")
    ]
    indexes += [pd.MultiIndex.from_product([["a"], range(5)], names=["x", None])]
    for index in indexes:
        frame = pd.DataFrame({("a", 1): np.arange(5.0), "é": list("abcde")}, index)
        again = round_trip(frame, tmp_path)
        assert (
            again.equals(frame)
            or (again.index == index).all()
            and "dateutil" in str(type(index.tz))
        )
    for name, options in [
        ("BusinessHour", {"start": "08:30"}),
        ("CDay", {"holidays": ["2024-01-03"]}),
    ]:
        index = pd.date_range("2024", periods=5, freq=getattr(pd.offsets, name)(**options))
        step, days = round_trip(index, tmp_path).freq, pd.date_range("2024", periods=9)
        assert [day + step for day in days] == [day + index.freq for day in days]
    for at in "1983-02", datetime.date(1983, 2, 1), pd.Timestamp("1983"), pd.Period("1983Q1"):
        assert round_trip(kf.Intervention(at), tmp_path).at == at


class Network(eqx.Module):
    layer: eqx.nn.Linear
    activation: object
    key: jax.Array


def test_ones_own_classes_and_functions_load_when_supplied(tmp_path):
    thing = Network(eqx.nn.Linear(1, 2, key=jax.random.key(0)), jax.nn.relu, jax.random.key(1))
    assert eqx.tree_equal(round_trip(thing, tmp_path, [Network, eqx.nn.Linear, jax.nn.relu]), thing)
    with pytest.raises(ValueError, match="needs relu"):
        round_trip(thing, tmp_path, [Network, eqx.nn.Linear])
    with pytest.raises(ValueError, match="fields differ"):
        round_trip(thing, tmp_path, {"Network": kf.Fixed, "Linear": eqx.nn.Linear, "relu": abs})


def test_a_failed_write_leaves_the_earlier_file(tmp_path, monkeypatch):
    kf.dump(kf.Noise(1.0), path := tmp_path / "model.kfjax")
    with pytest.raises(ValueError, match="cannot store a <lambda>"):
        kf.dump(Network(None, lambda x: x, None), path)

    def full(_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(ValueError, match="No space left"):
        kf.dump(kf.Noise(2.0), path)
    assert kf.load(path).variance == 1 and list(tmp_path.iterdir()) == [path]


def rewritten(change):
    """The stored fit, with `change(name, content)` in place of each member."""
    with zipfile.ZipFile(FIT) as old, zipfile.ZipFile(buffer := io.BytesIO(), "w", 8) as new:
        for name in old.namelist():
            new.writestr(name, change(name, old.read(name)))
    return buffer.getvalue()


def replaced(old, new):
    return rewritten(lambda _, content: content.replace(old, new))


def array_file(array):
    np.save(buffer := io.BytesIO(), array)
    return buffer.getvalue()


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (lambda: b"", "empty"),
        (lambda: replaced(b'"thing": ', b'"thing": {"periods": [65, "", "M"]}, "x": '), "damaged"),
        (lambda: FIT.read_bytes()[:-30], "cut short"),
        (lambda: FIT.read_bytes()[:99] + b"?" + FIT.read_bytes()[100:], "damaged"),
        (lambda: pickle.dumps(kf.Noise(1.0)), "not a kfjax file"),
        (lambda: replaced(b'"format": "kfjax"', b'"format": "other"'), "not a kfjax file"),
        (lambda: replaced(b'"version": 1', b'"version": 2'), "later version"),
        (lambda: replaced(b'"kfjax.Noise"', b'"os.system"'), "needs os.system"),
        (lambda: replaced(b'"kfjax.Noise"', b'"kfjax.fit"'), "which this kfjax lacks"),
        (lambda: replaced(b'"variance"', b'"__class__"'), "damaged"),
        (lambda: replaced(b"(), }" + b" " * 14, b"(99999999999999,), }"[:19]), "damaged"),
        (lambda: rewritten(lambda n, x: array_file([{}]) if n == "0.npy" else x), "damaged"),
        (lambda: rewritten(lambda n, x: b"[" * 10**5 if "json" in n else x), "damaged"),
        (lambda: rewritten(lambda n, x: bytes(10**6) if n == "0.npy" else x), "too large"),
    ],
)
def test_a_bad_file_is_refused_with_the_cause(content, cause, tmp_path, monkeypatch):
    monkeypatch.setattr(archive, "MOST_UNPACKED", 900_000)
    (tmp_path / "bad").write_bytes(content())
    with pytest.raises(ValueError, match=cause):
        kf.load(tmp_path / "bad")


def test_no_changed_byte_gives_other_numbers(tmp_path):
    whole, random = FIT.read_bytes(), np.random.default_rng(0)
    expected, refused = kf.load(FIT), 0
    for position in random.integers(len(whole), size=200):
        changed = bytearray(whole)
        changed[position] ^= 1 << int(random.integers(8))
        (tmp_path / "bad").write_bytes(changed)
        try:
            leaves = jax.tree.leaves(kf.load(tmp_path / "bad"))
        except ValueError:
            refused += 1
        else:
            np.testing.assert_equal(*jax.device_get((leaves, jax.tree.leaves(expected))))
    assert refused > 100
