"""From Python, messages name keywords and not flags."""

import re
from pathlib import Path

import pytest

import kfjax as kf
from kfjax._files import terms
from tests.files.samples import ANNUAL, PANELS, read


@pytest.fixture
def flags():
    """In place of the fixture that makes each test a command."""


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("year,a,--b\n2001,1,2\n2002,3,4", {}, "('a', '--b'); choose one with column="),
        ("t,y\n01/02/2024,1\n01/03/2024,2", {}, "give day_first=True or day_first=False"),
        ("t;y\n1;1.234\n2;2.500", {}, "1.234 with decimal='.' and 1234 with decimal=',' so"),
        ("t,y\nFY20,1\nFY21,2", {}, "number the rows with time='rows'"),
        (PANELS["eurostat"][0], {}, "where={'geo': 'BE'}"),
        (ANNUAL, {"column": "x --y"}, "no column 'x --y'; column= takes"),
        (ANNUAL, {"decimal": ";"}, "decimal= takes one of"),
    ],
)
def test_errors(content, options, message):
    with pytest.raises(ValueError, match=re.escape(message)):
        read(content, **options)


def test_warnings_and_descriptions():
    with pytest.warns(UserWarning, match="add missing='-9999'") as caught:
        read(ANNUAL.replace("1009.25", "-9999"))
    assert not caught[0].filename.startswith(str(Path(kf.__file__).parent))
    text = "t,y\n2020Q3,1\n2020Q4,1\n" + "".join(f"2021Q{n},1\n" for n in range(1, 5))
    assert "give keep_partial=True" in read(text, frequency="annual", duplicates="sum").description


@pytest.mark.parametrize(
    "options", [{"harmonics": 2}, {"moving": True}, {"change": [(1950,)]}], ids=str
)
def test_trend(options):
    with pytest.raises(ValueError, match="period=|regressors=|change=") as caught:
        kf.trend(kf.read_example("de-bilt"), **options)
    assert "--" not in str(caught.value)


def test_a_command_keeps_its_flags():
    with terms.as_command():
        assert terms.for_caller("give --time rows") == "give --time rows"
