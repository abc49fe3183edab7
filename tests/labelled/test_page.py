"""The markup that keeps a report readable on a narrow screen."""

import pandas as pd
import pytest

from kfjax._labelled.report import style
from kfjax._labelled.report.page import Grid, Page, Section


def test_dates_and_p_values_stay_on_one_line_and_text_is_escaped():
    html = Page("Title", findings=["<b> rose in 2016-06 (p < 0.001), by 10-12."]).fragment()
    assert (
        '<p>&lt;b&gt; rose in <span class="whole">2016-06</span> '
        '(<span class="whole">p &lt; 0.001</span>), by 10-12.</p>'
    ) in html


@pytest.mark.parametrize(
    ("name", "pinned"),
    [("arima.seasonal_ma[0]", True), ("a long name " * 5, True), ("a_long_name_" * 5, False)],
)
def test_row_heads_stay_in_view_unless_they_would_hide_the_numbers(name, pinned):
    grid = Grid(pd.DataFrame({"estimate": [1.0]}, [name]))
    html = Page("Title", sections=[Section("Estimates", [grid])]).html()
    assert ('<table class="pinned">' in html) == pinned


@pytest.mark.parametrize("labels", [[], ["one", "two"]])
def test_an_exponent_stands_clear_of_the_title_and_the_legend(labels):
    ax = style.new_axes()
    for label in labels or [None]:
        ax.plot([1e8, 2e8], label=label)
    style.annotate(ax, "Sales", "Year", "Euros")
    ax.figure.draw_without_rendering()
    exponent = ax.yaxis.get_offset_text()
    title = next(x for x in ax.findobj(type(exponent)) if x.get_text() == "Sales")
    assert exponent.get_text() == "1e8"
    for other in filter(None, (title, ax.get_legend())):
        assert not exponent.get_window_extent().overlaps(other.get_window_extent())
