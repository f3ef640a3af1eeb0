import numpy as np
import pandas as pd
import polars as pl
import pytest
from matplotlib import dates, pyplot
from numpy.testing import assert_allclose

import clusterwmw as cw
from tests.plot.looking import assert_legible, tick_labels, ticks_in_view

ROWS = np.arange(61)


def draw(values, ax=None):
    ax = cw.plot.distributions(values, ROWS % 2, ROWS // 6, ax=ax)
    ax.figure.draw_without_rendering()
    return ax


@pytest.mark.parametrize("convert", [pd.Series, lambda x: pl.from_pandas(pd.Series(x))])
@pytest.mark.parametrize("zone", ["Asia/Kolkata", "America/New_York", None])
def test_times_are_shown_in_their_zone(zone, convert):
    times = pd.date_range("2024-03-01 09:00", periods=61, freq="4min", tz=zone, name="arrival")
    ax = draw(convert(times))
    named = dict(zip(tick_labels(ax), ax.get_xticks(), strict=True))
    assert_allclose(named["10:00"], dates.date2num(times[15]), rtol=0, atol=1e-6)
    assert ax.lines[0].get_xydata()[0, 0] == dates.date2num(times[0])
    assert ax.get_xlabel() == (f"arrival ({zone})" if zone else "arrival")


@pytest.mark.slow
@pytest.mark.parametrize("step", ["1s", "7min", "5h", "2D", "40D"])
def test_dates_do_not_touch_on_a_short_axis(step):
    ax = draw(
        pd.date_range("2024-03-01", periods=61, freq=step), pyplot.subplots(figsize=(4, 3))[1]
    )
    assert_legible(ax.figure, ticks_in_view(ax))


@pytest.mark.parametrize("unit", ["seconds", "minutes", "hours", "days"])
def test_durations_are_drawn_to_scale(unit):
    ax = draw(pd.Series(pd.to_timedelta(ROWS**2 / 100, unit=unit), name="wait"))
    assert ax.get_xlabel() == f"wait ({unit})"
    assert_allclose(np.unique(ax.lines[0].get_xdata())[:-1], ROWS[:-1:2] ** 2 / 100)


def test_days_along_an_axis_are_written_without_a_time():
    days = pd.date_range("2024-03-01", periods=3, tz="Asia/Tokyo")[ROWS % 3]
    fit = cw.FactorialEffects().fit(ROWS % 7, days, ROWS // 6)
    assert tick_labels(cw.plot.interaction(fit)) == ["2024-03-01", "2024-03-02", "2024-03-03"]
