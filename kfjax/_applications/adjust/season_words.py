"""The season, the latest changes and the checks in plain words, and their tables."""

import numpy as np
import pandas as pd

from kfjax._applications.adjust.season import YEARS_AHEAD, Season
from kfjax._applications.adjust.words import Adjustment, amount, percent_scale, period_word
from kfjax._core.times import label
from kfjax._estimation.unit_roots import SEASON_LEVEL
from kfjax._labelled.report.page import Grid
from kfjax._labelled.text import number, p_value, rounded

# Factors are unstable if their mean revision is more than this share of their mean size.
_UNSTABLE = 0.25


def findings(result: Adjustment, season: Season) -> list[str]:
    """Whether there is a season, what the latest figures say, and whether the checks pass."""
    p, unit, sign = season.checks["no season"], period_word(result), "%" * result.log
    last = season.columns["seasonal"].iloc[-result.per_year :]
    if not season.has_season:
        rest = "only the calendar is taken out" if result.table["calendar"].any() else ""
        return [f"There is no season ({p_value(p)}), so {rest or 'the series is left alone'}."]
    if last.isna().all():
        return [f"The season cannot be told from the trend, for some {unit} is never observed."]
    if not last.any():
        return [f"There is a season ({p_value(p)}), but the model has no part for it."]
    size = lambda x: amount(result, np.expm1(x) if result.log else x)
    test = f"There is a season ({p_value(p)})" if p >= 0 else "The season is untested"
    found = [
        f"{test}. In the last year it added most in {label(last.idxmax())}, {size(last.max())}, "
        f"and took off most in {label(last.idxmin())}, {size(last.min())}."
    ]
    time = result.table["observed"].last_valid_index()
    for name, since in ("change", f"the {unit} before"), ("annual_change", "a year before"):
        change, lower, upper = (
            season.changes.loc[time, name + x] for x in ("", "_lower", "_upper")
        )
        if np.isfinite(change):
            what = "rise" if change > 0 else "fall"
            verdict = (
                f"so the {what} is real" if lower * upper > 0 else f"so there may be no {what}"
            )
            change, lower, upper = (x + sign for x in rounded(change, lower, upper))
            found.append(
                f"Seasonally adjusted, {label(time)} differs from {since} by {change} "
                f"(95% limits {lower} to {upper}), {verdict}."
            )
    if np.isfinite(revision := season.revisions.loc[time, "seasonally_adjusted"]):
        found.append(
            f"Expect the next {YEARS_AHEAD} years to revise that {unit}'s adjusted figure by about "
            f"{number(revision, 2)}{sign}."
        )
    if (season.checks.iloc[1:] > SEASON_LEVEL).all():
        found.append("No season and no trading-day effect is left in the adjusted series.")
    if (moved := _stability(result, season)) and moved[0]:
        found.append(moved[1])
    return found


def _stability(result: Adjustment, season: Season) -> tuple[bool, str] | None:
    """Whether the factors are stable, and that in words, if the series is long enough to tell."""
    size = percent_scale(result) * season.columns["seasonal"].abs().mean()
    if not size or not len(table := season.stability.dropna()):
        return None
    mean, sign = table["mean"].mean(), "%" * result.log
    return (stable := mean <= _UNSTABLE * size), (
        f"The seasonal factors are {'stable' if stable else 'unstable'}: adding the last years "
        f"moved them by {number(mean, 2)}{sign} on average, and by "
        f"{number(table['largest'].max(), 2)}{sign} at most."
    )


def cautions(result: Adjustment, season: Season) -> list[str]:
    """What speaks against publishing the adjusted series."""
    found = []
    if season.distance:
        found.append(
            "The fitted model has no admissible decomposition, so it was replaced by the nearest "
            f"that has one. Their spectra differ by {season.distance:.1%} on average."
        )
    if season.has_season and _is_fixed(result):
        found.append(
            "The fit finds a season that never changes, and the standard deviations take that as "
            "known, so they may be too small. Full limits allow for a season that moves."
        )
    remedies = {"season": "Try another model", "trading day": "Let the model have daily weights"}
    if result.effect_test:
        remedies["trading day"] = "Try other daily weights"
    for what, remedy in remedies.items():
        if (p := season.checks[f"no {what} left"]) <= SEASON_LEVEL:
            found.append(
                f"Some effect of the {what} is left in the adjusted series ({p_value(p)}). "
                f"{remedy}."
            )
    if (moved := _stability(result, season)) and not moved[0]:
        found.append(moved[1])
    return found


def _is_fixed(result: Adjustment) -> bool:
    """Whether the seasonal moving average cancels the seasonal difference."""
    coefficients = result.fit.parameters.get("arima.seasonal_ma", ())
    return bool(abs(1 + np.sum(np.asarray(coefficients))) < 1e-3)


def latest_table(result: Adjustment, season: Season) -> Grid:
    """The last few figures."""
    table = pd.concat([result.table["observed"], season.columns["seasonally_adjusted"]], axis=1)
    table.columns = ["observed", "adjusted"]
    table["sd"], table["trend"] = season.columns["seasonally_adjusted_sd"], season.columns["trend"]
    changes = season.changes[["change", "change_lower", "change_upper"]].to_numpy()
    table[["change", "lower", "upper"]] = changes
    table["revision"] = season.revisions["seasonally_adjusted"]
    if result.log:
        table[table.columns[4:]] = table.iloc[:, 4:].map(lambda x: f"{x:.2f}" if x == x else "-")
    caption = (
        "The limits are those of the change. They allow for the error of the adjustment, and not "
        "for any error in the data. The revision is a standard deviation."
    )
    return Grid(_by_time(table.iloc[-4:]), caption + " The last four are percentages." * result.log)


def factors_table(result: Adjustment, season: Season) -> Grid:
    """Next year's."""
    table = season.factors[["factor", "factor_lower", "factor_upper"]]
    use = "Divide a new value by its factor" if result.log else "Subtract a new value's factor"
    table = _by_time(table.set_axis(["factor", "lower", "upper"], axis=1))
    return Grid(table.map(lambda x: f"{x:.4f}") if result.log else table, f"{use} to adjust it.")


def _by_time(table: pd.DataFrame) -> pd.DataFrame:
    return table.set_axis(pd.Index(map(label, table.index), name=""))
