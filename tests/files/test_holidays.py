"""A country's calendar says so if it leaves out holidays that most of its regions have."""

import pandas as pd
import pytest

from kfjax._components.calendar import day_counts

APRIL = pd.period_range("2023-04", periods=2, freq="M")


def test_easter_monday_in_britain():
    with pytest.warns(UserWarning, match="Good Friday.*leaves out Easter Monday.*'GB-ENG'"):
        assert day_counts(APRIL, "GB")[0, 0] == 4
    assert day_counts(APRIL, "gb-eng")[0, 0] == 3


@pytest.mark.parametrize("country", ["DE", "NL", "FR"])
def test_a_calendar_that_serves_the_whole_country_is_silent(country):
    assert day_counts(APRIL, country)[0, 0] == 3
