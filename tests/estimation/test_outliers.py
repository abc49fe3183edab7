"""The search for outliers and level shifts."""

import numpy as np
import pytest

import kfjax as kf
from kfjax._estimation import outliers


@pytest.mark.parametrize(("size", "spared"), [(5.0, 1), (30.0, 0)])
def test_a_quick_search_fits_a_rival_kind_only_if_refitting_changes_much(monkeypatch, size, spared):
    """A pulse and a decay that fades fast look alike. A huge one inflates the first variance."""
    y = np.random.default_rng(0).normal(size=250)
    y[30] = size

    def search():
        fits = []
        monkeypatch.setattr(outliers, "fit", lambda *x: fits.append(x) or kf.fit(*x))
        found = outliers.find_events(kf.Noise(), y, 2, decay=0.3, quick=True)[0]
        assert found == [outliers.Event(30, "pulse")]
        return len(fits)

    count = search()
    monkeypatch.setattr(outliers, "_SETTLED", 0.0)
    assert search() == count + spared


def test_of_two_steps_that_fit_alike_the_later_is_taken():
    model, pulse = kf.LocalLevel() + kf.Noise(), outliers.Event(30, "pulse")
    for seed in range(8):
        y = np.random.default_rng(seed).normal(size=60) + 12 * (np.arange(60) >= 30)
        found, _ = outliers.find_events(model, y, 3, [pulse])
        assert found[:2] == [pulse, (31, "step")]
