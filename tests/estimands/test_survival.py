"""SurvivalEffect as a user meets it: input, horizons, durations and reports."""

import pickle
from datetime import timedelta

import numpy as np
import pandas as pd
import polars as pl
import pytest
import sklearn
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal
from sklearn.pipeline import Pipeline

import clusterwmw as cw
from tests.helpers import numbers, read_data


def make_seats():
    """Whole days until a seat is given up. Follow-up ends by day 30, and for "basic" by day 25."""
    rng = np.random.default_rng(0)
    account = np.arange(60).repeat(rng.integers(1, 6, 60))
    pro = account % 2
    leaves = np.ceil(rng.exponential(15 + 15 * pro))
    watched = rng.integers(5, 26 + 5 * pro)
    columns = {"days": np.minimum(leaves, watched), "left": leaves <= watched, "account": account}
    return pd.DataFrame(columns).assign(plan=np.array(["basic", "pro"])[pro], region=account // 30)


SEATS = make_seats()


def fit(values="days", events="left", strata=None, data=SEATS, **parameters):
    estimator = cw.SurvivalEffect(**parameters)
    return estimator.fit(values, "plan", "account", events=events, strata=strata, data=data)


@pytest.mark.parametrize(
    "events",
    [
        SEATS.left.astype(int),
        SEATS.left.astype(float).tolist(),
        SEATS.left.astype("boolean"),
        SEATS.left.astype("Int8"),
        SEATS.left.astype("category"),
        SEATS.left.astype(object),
        SEATS.left.astype(str),
        SEATS.left.astype(int).astype(str),
        SEATS.left.map({True: "Yes", False: " no"}),
        pl.Series(SEATS.left.tolist()),
    ],
)
def test_forms_of_yes_and_no(events):
    assert_array_equal(numbers(fit(events=events)), numbers(fit()))


@pytest.mark.parametrize("events", [SEATS.left + 1, SEATS.left + 1.0, 2 + 0 * SEATS.left])
def test_the_coding_of_r_is_named(events):
    with pytest.raises(ValueError, match="R's coding, in which 1 is censored and 2.*status == 2"):
        fit(events=events)


@pytest.mark.parametrize(
    ("events", "shown"),
    [
        (SEATS.left.map({True: "dead", False: "alive"}), "'alive', 'dead'"),
        (SEATS.left * (1 + SEATS.region), "0, 1, 2"),
        (SEATS.left * 2 - 1, "-1, 1"),
        (SEATS.left / 2, "0.0, 0.5"),
        (pd.to_timedelta(SEATS.left.astype(int)), "Timedelta"),
    ],
)
def test_other_codes_are_refused(events, shown):
    with pytest.raises(ValueError, match=f"`events` must say yes or no.*holds {shown}"):
        fit(events=events)


def test_events_are_required():
    with pytest.raises(TypeError, match="events"):
        cw.SurvivalEffect().fit(SEATS.days, SEATS.plan, SEATS.account)
    with pytest.raises(ValueError, match="needs `events`"):
        fit(events=None)


def test_a_column_that_may_say_the_opposite():
    with pytest.warns(UserWarning, match="'is_censored'.*true where the event happened"):
        fit(events=SEATS.left.rename("is_censored"))


def test_events_are_rows_like_any_other():
    gappy = SEATS.left.astype("boolean").mask(SEATS.index < 3)
    with pytest.raises(ValueError, match="3 in events"):
        fit(events=gappy)
    omitted = fit(events=gappy, nan_policy="omit")
    assert omitted.design_.n_omitted == 3
    assert_array_equal(numbers(omitted), numbers(fit(data=SEATS[3:])))
    with pytest.raises(ValueError, match="indexes of `values` and `events` differ"):
        fit(events=SEATS.left[::-1])


@pytest.mark.parametrize(
    ("values", "message"),
    [
        (SEATS.days - 2, "cannot be negative.*least being -1"),
        (pd.to_timedelta(SEATS.days - 2, "D"), "cannot be negative"),
        (pd.to_datetime(SEATS.days, unit="D"), "subtract each row's start"),
        (pd.to_timedelta(SEATS.days, "D").astype(str), "pd.to_timedelta"),
        (SEATS.left, "goes in `events`"),
    ],
)
def test_what_is_not_a_time(values, message):
    with pytest.raises(ValueError, match=message):
        fit(values)


@pytest.mark.parametrize("horizon", [0, -1, np.inf, np.nan, "30D", True, timedelta(0), [5]])
def test_what_is_not_a_horizon(horizon):
    with pytest.raises(ValueError, match="`horizon` must be None or a positive"):
        fit(horizon=horizon)


def test_the_last_time_that_an_error_names_is_a_horizon():
    thirds = SEATS.days / 3 - 0.1
    with pytest.raises(ValueError, match="past the follow-up of group 'basic'") as raised:
        fit(thirds, horizon=9)
    named = float(str(raised.value).split("last time is ")[1].split(". ")[0])
    assert fit(thirds, horizon=named).horizon_ == thirds[SEATS.plan == "basic"].max()
    with pytest.raises(ValueError, match="'basic' in stratum [01], whose last time"):
        fit(horizon=26, strata="region")


def test_a_narrow_float_at_the_horizon_is_not_before_it():
    tenths = fit((SEATS.days / 10).astype(np.float32), horizon=0.7)
    assert_allclose(numbers(tenths), numbers(fit(horizon=7)))
    assert tenths.horizon_ == 0.7
    assert 0.7 in tenths.curves().time.tolist()


def test_an_endless_time_needs_a_horizon():
    never = SEATS.days.where(SEATS.left, np.inf)
    with pytest.raises(ValueError, match="No horizon can be chosen.*inf"):
        fit(never)
    capped = cw.RelativeEffect().fit(never.clip(upper=20), SEATS.plan, SEATS.account)
    assert_allclose(numbers(fit(never, horizon=20)), numbers(capped))


@pytest.mark.parametrize("unit", ["s", "ns"])
@pytest.mark.parametrize("horizon", [timedelta(20), pd.Timedelta(days=20), np.timedelta64(20, "D")])
def test_durations(unit, horizon):
    lengths, day = pd.to_timedelta(SEATS.days, "D").astype(f"m8[{unit}]"), pd.Timedelta(days=1)
    assert_allclose(numbers(fit(lengths, horizon=horizon)), numbers(fit(horizon=20)))
    timed = fit(lengths, horizon=horizon, kind="mean", null_value=day)
    plain = fit(horizon=20, kind="mean", null_value=1)
    assert timed.horizon_ == 20 * day
    assert timed.pvalue_ == pytest.approx(plain.pvalue_)
    found = [x / day for x in (timed.effect_, *timed.conf_int(), *timed.describe().q1)]
    assert found == pytest.approx([plain.effect_, *plain.conf_int(), *plain.describe().q1])
    assert_array_equal(timed.curves().time / day, plain.curves().time)
    assert f"in days, up to time 20 days, was {plain.effect_:.2f}" in timed.report()
    assert f"{plain.effect_:.1f} days longer" in timed.report(style="plain")
    assert "being 1 days" in timed.report(style="plain")


@pytest.mark.parametrize("unit", ["M", "12h"])
def test_durations_in_units_that_pandas_lacks(unit):
    lengths = SEATS.days.to_numpy(int).astype(f"m8[{unit}]")
    assert_allclose(
        numbers(fit(lengths, horizon=np.timedelta64(20, unit))), numbers(fit(horizon=20))
    )


@pytest.mark.parametrize(
    "blank", [{"values": SEATS.days.where(SEATS.left)}, {"events": SEATS.left.where(SEATS.left)}]
)
def test_censored_rows_are_not_quietly_dropped_as_missing(blank):
    with pytest.raises(ValueError, match="time at which it was last seen"):
        fit(**blank)
    with pytest.warns(UserWarning, match=f"Of the {(~SEATS.left).sum()} rows without the event"):
        fit(**blank, nan_policy="omit")


def test_events_at_the_horizon_get_a_remedy_that_works():
    renewal, seen = (
        np.minimum(SEATS.days, 3),
        SEATS.left & ((SEATS.days < 3) | (SEATS.plan == "basic")),
    )
    note = fit(renewal, seen, horizon=3).summary().note.item()
    assert note.startswith(f"{(seen & (renewal == 3)).sum()} events fall exactly on the horizon")
    counted = fit(renewal + 0.5 * ~seen, seen, horizon=3.5)
    assert counted.effect_ == pytest.approx(
        cw.RelativeEffect().fit(renewal + ~seen, SEATS.plan, SEATS.account).effect_
    )
    assert counted.summary().note.item() == ""


def test_strata_are_named_as_the_source_of_a_horizon():
    assert "shortest median follow-up in any stratum" in fit(strata="region").report()
    with pytest.raises(ValueError, match="belong in `clusters` alone"):
        fit(strata="account")


def test_the_horizon_is_of_the_kind_of_the_times():
    with pytest.raises(ValueError, match="`horizon` must be a duration"):
        fit(pd.to_timedelta(SEATS.days, "D"), horizon=20)
    with pytest.raises(ValueError, match="`horizon` must be a number"):
        fit(horizon=timedelta(20))


def test_what_restricted_means_do_not_have():
    with pytest.raises(ValueError, match="cannot use `strata`"):
        fit(kind="mean", strata="region")
    means = fit(kind="mean")
    assert not hasattr(means, "win_odds_")
    for method in (means.conf_int, means.summary, means.report):
        with pytest.raises(ValueError, match="units of the times"):
            method(scale="win_odds")


def test_the_null_value_follows_the_kind():
    assert [fit(kind=x).summary().null_value.item() for x in ("rank", "mean")] == [0.5, 0]
    with pytest.raises(ValueError, match="null_value.*between 0 and 1"):
        fit(null_value=0)


def test_no_event_before_the_horizon():
    with pytest.warns(UserWarning, match="No event comes before"):
        rank = fit(horizon=1)
    assert (rank.effect_, rank.pvalue_) == (0.5, 1)
    assert rank.conf_int().low < 0.5 < rank.conf_int().high
    with pytest.warns(UserWarning, match="No event comes before.*no p-value or interval"):
        means = fit(horizon=1, kind="mean")
    assert means.effect_ == 0
    assert np.isnan([means.pvalue_, *means.conf_int()]).all()


def test_too_few_clusters_that_are_followed():
    with pytest.raises(ValueError, match="'a' in 1.*earlier `horizon`"):
        cw.SurvivalEffect(horizon=5).fit(
            [1, 2, 6, 3, 6, 6], list("aaabbb"), range(6), events=[0, 0, 0, 1, 0, 0]
        )


def test_a_chosen_horizon_that_leaves_out_most_events():
    gone = SEATS.index % 3 > 0
    early = fit(SEATS.days.mask(gone, 3), SEATS.left & ~gone)
    late = (SEATS.left & ~gone & (SEATS.days >= 3)).sum()
    n = (SEATS.left & ~gone).sum()
    assert f"Only {n - late} of the {n} events come before" in early.summary().note.item()


@pytest.mark.parametrize("kind", ["rank", "mean"])
@pytest.mark.parametrize("style", ["paper", "plain"])
def test_a_report_says_who_chose_the_horizon(kind, style):
    given = fit(horizon=20, kind=kind).report(style=style)
    assert "depends on the horizon of 20, which was set by the analyst" in given
    early = SEATS[SEATS.days < 20]
    assert f"{early.left.sum()} events and {(~early.left).sum()} censored times" in given
    chosen = fit(kind=kind)
    expected = f"of {chosen.horizon_:g}, which was chosen from the data, as the shorter median"
    assert expected in chosen.set_params(horizon=5).report(style=style)
    assert "as the largest time" in fit(events=SEATS.days > 0, kind=kind).report(style=style)


def test_the_plain_words_follow_the_reference():
    forward, backward = (fit(kind="mean", horizon=20, reference=x) for x in ("basic", "pro"))
    amount = f"{forward.effect_:.1f}"
    assert f"{amount} longer in the pro group than in the basic" in forward.report(style="plain")
    assert f"{amount} shorter in the basic group than in the pro" in backward.report(style="plain")


def test_a_pickle_keeps_the_curves():
    fitted = fit(strata="region")
    opened = pickle.loads(pickle.dumps(fitted))
    assert_frame_equal(opened.curves(), fitted.curves())
    assert opened.horizon_ == fitted.horizon_


def test_a_failed_fit_leaves_nothing():
    fitted = fit().set_params(horizon=99)
    with pytest.raises(ValueError, match="past the follow-up"):
        fitted.fit("days", "plan", "account", events="left", data=SEATS)
    assert not [name for name in vars(fitted) if name.endswith("_")]


def test_events_are_routed():
    pipeline = Pipeline([("effect", cw.SurvivalEffect())])
    with sklearn.config_context(enable_metadata_routing=True):
        pipeline.fit(SEATS[["days"]], SEATS.plan, clusters=SEATS.account, events=SEATS.left)
    assert pipeline[-1].pvalue_ == fit().pvalue_


def test_a_late_horizon_explains_its_wide_interval():
    eyes = read_data("retinopathy.csv")
    for horizon in (24, 48, 72):
        late = cw.SurvivalEffect(horizon=horizon)
        late.fit("futime", "trt", "id", events="status", data=eyes)
        wide = np.ptp(late.conf_int()) > 6 * late.variance_**0.5
        assert ("Few rows are followed" in late.summary().note.item()) == wide == (horizon == 72)
