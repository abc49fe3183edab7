"""The programs that are kept between processes, and the waiting that they spare."""

import functools
import io
import os
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import jax
import numpy as np
import pytest

import kfjax as kf
from kfjax._cli import progress
from kfjax._runtime import cache, effort
from kfjax._runtime.effort import Hurry


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setattr("platformdirs.user_cache_dir", lambda *_, **__: str(tmp_path / "cache"))
    return tmp_path / "cache"


def kept(key, value):
    return cache.kept(key, lambda: value, lambda x: x, lambda x: x)


def test_an_entry_serves_its_own_key(folder):
    assert [kept("a", 1), kept("a", 2), kept("b", 3)] == [1, 1, 3]


@pytest.mark.parametrize("spoil", [lambda x: b"", lambda x: x[:-1], lambda x: x[:-2] + b"\x07."])
def test_a_damaged_entry_is_made_again(folder, spoil):
    kept("a", 1)
    (entry,) = folder.iterdir()
    entry.write_bytes(spoil(entry.read_bytes()))
    assert [kept("a", 2), kept("a", 3)] == [2, 2]


def test_the_entries_that_were_used_last_stay_within_the_bound(folder, monkeypatch):
    monkeypatch.setattr(cache, "MOST_BYTES", 2500)
    kept("old", "o" * 1000), kept("used", "u" * 1000)
    for entry in folder.iterdir():
        os.utime(entry, (0, 0))
    kept("used", None), kept("new", "n" * 1000)
    assert sum(entry.stat().st_size for entry in folder.iterdir()) <= 2500
    assert [kept("used", "")[:1], kept("new", "")[:1], kept("old", "")] == ["u", "n", ""]


def test_a_folder_that_is_shared_or_cannot_be_made_is_not_used(folder):
    folder.touch()
    assert [kept("a", 1), kept("a", 2)] == [1, 2]
    folder.unlink()
    kept("a", 1)
    for mode in 0o770, 0o707:
        folder.chmod(mode)
        assert kept("a", 2) == 2


def test_a_full_disk_costs_only_the_entry(folder, monkeypatch):
    def refuse(*_):
        raise OSError("No space left on device")

    monkeypatch.setattr(cache.os, "replace", refuse)
    assert [kept("a", 1), kept("a", 2)] == [1, 2] and not list(folder.iterdir())


def test_writers_at_once_each_get_their_value(folder, monkeypatch):
    monkeypatch.setattr(cache, "MOST_BYTES", 250_000)  # so that they drop each other's entries
    keys = "abcd" * 50
    with ThreadPoolExecutor(4) as pool:
        found = list(pool.map(lambda key: kept(key, key * 100_000) == key * 100_000, keys))
    assert all(found)


def test_a_users_class_is_never_part_of_a_key(folder):
    assert [kept(Terminal, 1), kept(Terminal, 2)] == [1, 2]
    assert [kept(kf.Noise, 1), kept(kf.Noise, 2)] == [1, 1]


def in_a_new_process(code):
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout.splitlines()


@pytest.mark.slow
def test_a_second_process_compiles_nothing_and_finds_the_same():
    code = """
import jax, kfjax as kf
names = []
listen = lambda event, _, **more: names.append(more) if "backend_compile" in event else None
jax.monitoring.register_event_duration_secs_listener(listen)
result = kf.analyze(kf.read_example("de-bilt"), kf.ARIMA((1, 1, 1)))  # It calls LAPACK.
print(result.forecast(1)["forecast_upper"].iloc[0], names, sep="\\n")
"""
    first, second = in_a_new_process(code), in_a_new_process(code)
    assert first[1] != "[]" and second == [first[0], "[]"]
    shorter = in_a_new_process(code.replace('"de-bilt")', '"de-bilt").iloc[7:]'))
    assert shorter[0] != first[0] and shorter[1] == "[]"


def test_the_help_needs_neither_jax_nor_pandas():
    code = """
import contextlib, sys
from importlib.metadata import entry_points
sys.argv = ["kfjax", "trend", "--help"]
with contextlib.suppress(SystemExit):
    entry_points(group="console_scripts")["kfjax"].load()()
print({"jax", "pandas", "matplotlib"} & set(sys.modules))
"""
    lines = in_a_new_process(code)
    assert any("--limits" in line for line in lines) and lines[-1] == "set()"


class Terminal(io.StringIO):
    def isatty(self):
        return True


@pytest.mark.parametrize("stream", [Terminal(), io.StringIO()])
def test_progress_shows_on_a_terminal_alone_and_leaves_no_trace(stream, monkeypatch):
    monkeypatch.setattr(progress, "PATIENCE", 0)
    monkeypatch.setattr(sys, "stderr", stream)
    with progress.showing_progress():
        progress.doing("Fitting")
        for _ in range(600 if stream.isatty() else 5):
            time.sleep(0 if stream.getvalue() else 0.1)
        print("warning", file=sys.stderr)
    assert ("Fitting..." in stream.getvalue()) == stream.isatty()
    assert stream.getvalue().split("\n")[0].split("\r")[-1] == "warning"


def test_only_a_small_program_is_compiled_in_haste():
    def is_hasty(operations, steps):
        step = lambda a, x: (functools.reduce(jax.lax.add, [x] * operations, a), None)
        total = lambda rows: jax.lax.scan(step, np.zeros(4), rows)[0]
        jaxpr = jax.make_jaxpr(total)(np.ones((steps, 4))).jaxpr
        assert not effort.options_for(jaxpr, Hurry.NONE)
        return effort.options_for(jaxpr, Hurry.USUAL).get("xla_backend_optimization_level") == 0

    assert [is_hasty(6000, steps) for steps in (200, 500, 5000)] == [True, False, False]
    assert [is_hasty(1, steps) for steps in (5000, 2_000_000)] == [True, False]


def test_a_very_long_program_is_optimised_in_full_in_any_hurry():
    total = lambda rows: jax.lax.scan(lambda a, x: (a + x, None), np.zeros(4), rows)[0]
    jaxpr = jax.make_jaxpr(total)(jax.ShapeDtypeStruct((10**9, 4), np.float64)).jaxpr
    assert not any(effort.options_for(jaxpr, hurry) for hurry in Hurry)


def test_a_long_pass_is_not_compiled_in_haste_although_the_data_decide_its_span():
    def is_hasty(steps):
        model = kf.LocalLevel(1.0) + kf.Noise(1.0)
        with effort.tracing(Hurry.USUAL):
            jaxpr = jax.make_jaxpr(lambda y: kf.smooth(model, y).mean)(np.ones(steps)).jaxpr
        return effort.options_for(jaxpr, Hurry.USUAL).get("xla_backend_optimization_level") == 0

    assert is_hasty(100) and not is_hasty(10_000)
