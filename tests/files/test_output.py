import io
import json
import os
import sys

import numpy as np
import pandas as pd
import pytest

from kfjax._labelled.output import to_csv, to_json, write_outputs
from tests.files.samples import read


def contents(folder):
    return {str(p.relative_to(folder)): p.is_file() and p.read_bytes() for p in folder.rglob("*")}


def test_outputs_are_made_and_replaced(tmp_path):
    (tmp_path / "old").write_text("before")
    (tmp_path / "old").chmod(0o640)
    write_outputs({tmp_path / "old": "é", tmp_path / "a" / "new": b"\0"})
    assert contents(tmp_path) == {"old": "é".encode(), "a": False, "a/new": b"\0"}
    assert (tmp_path / "old").stat().st_mode & 0o777 == 0o640


@pytest.mark.parametrize("alias", ["same", "dots", "symlink", "hard link", "folder link", "stdin"])
def test_an_input_is_never_replaced(tmp_path, monkeypatch, alias):
    source = tmp_path / "data.csv"
    source.write_text("precious")
    (tmp_path / "symlink").symlink_to(source)
    (tmp_path / "hard link").hardlink_to(source)
    (tmp_path / "folder").symlink_to(tmp_path)
    target = {
        "same": source,
        "stdin": source,
        "dots": tmp_path / "absent" / ".." / "data.csv",
        "folder link": tmp_path / "folder" / "data.csv",
    }.get(alias, tmp_path / alias)
    with source.open() as stream, pytest.raises(ValueError, match="would overwrite the input"):
        monkeypatch.setattr(sys, "stdin", stream)
        write_outputs({tmp_path / "x": "", target: ""}, ["-" if alias == "stdin" else source])
    assert source.read_text() == "precious"
    assert not (tmp_path / "x").exists()


@pytest.mark.parametrize("failing", range(5))
@pytest.mark.parametrize("error", [PermissionError(13, "in use"), KeyboardInterrupt()])
def test_a_failure_at_any_step_changes_nothing(tmp_path, monkeypatch, failing, error):
    for name in "ac":
        (tmp_path / name).write_text("before")
    before, replace, calls = contents(tmp_path), os.replace, iter(range(100))

    def unreliable(source, target):
        if next(calls) == failing:
            raise error
        replace(source, target)

    monkeypatch.setattr(os, "replace", unreliable)
    with pytest.raises(ValueError if isinstance(error, OSError) else KeyboardInterrupt):
        write_outputs({tmp_path / name: "after" for name in ("a", "new/b", "c")})
    assert contents(tmp_path) == before


@pytest.mark.parametrize(
    ("name", "message"),
    [("folder", "not an ordinary file"), ("file/x", "cannot write"), ("folder/../a", "one file")],
)
def test_impossible_places(tmp_path, name, message):
    (tmp_path / "folder").mkdir()
    (tmp_path / "file").touch()
    with pytest.raises(ValueError, match=message):
        write_outputs({tmp_path / "a": "", tmp_path / name: ""})
    assert set(contents(tmp_path)) == {"folder", "file"}


@pytest.mark.parametrize(
    ("index", "first"),
    [
        (pd.RangeIndex(1901, 1905), "1901"),
        (pd.period_range("1901", periods=4, freq="Y"), "1901"),
        (pd.period_range("1659Q2", periods=4, freq="Q"), "1659-04-01"),
        (pd.period_range("2020-02", periods=4, freq="M"), "2020-02-01"),
        (pd.date_range("2020-02-02", periods=4, freq="W"), "2020-02-02"),
    ],
)
def test_csv_reads_back_exactly(index, first):
    values = [1 / 3, np.nan, -1e-300, 0.1 + 0.2]
    text = to_csv(pd.DataFrame({"y": values}, index=index))
    assert text.splitlines()[:2] == ["time,y", f"{first},0.3333333333333333"]
    np.testing.assert_array_equal(read(text).series, values)


def test_csv_writes_all_times_of_a_column_alike():
    hours, days = (pd.date_range("2024-01-01", periods=2, freq=step) for step in "hD")
    table = pd.DataFrame({"series": "a", "time": hours, "day": days}).set_index(["series", "time"])
    lines = ["a,2024-01-01T00:00:00,2024-01-01", "a,2024-01-01T01:00:00,2024-01-02"]
    assert to_csv(table).splitlines()[1:] == lines


def test_csv_text_is_no_formula():
    names = ["=1+1", "+a", "-a", "@a", " =a", "a;=b", 'plain, "quoted"', "a-b"]
    text = to_csv(pd.DataFrame([["=x", *[-1] * 7]], columns=names))
    table = pd.read_csv(io.StringIO(text), index_col="time")
    assert list(table) == ["'=1+1", "'+a", "'-a", "'@a", "' =a", "a;'=b", *names[-2:]]
    assert table.iloc[0, :2].tolist() == ["'=x", -1]


def test_json_is_strict():
    summary = {
        "a": np.array([1 / 3, np.nan]),
        "b": (np.bool_(True), -np.inf),
        3: pd.Period("2020-02"),
    }
    assert json.loads(to_json(summary)) == {
        "a": [1 / 3, None],
        "b": [True, None],
        "3": "2020-02-01",
    }
