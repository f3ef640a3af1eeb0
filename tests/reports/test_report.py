"""`describe` and `report`."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.exceptions import NotFittedError

import clusterwmw as cw


def test_describe_by_row_is_the_plain_description(pups):
    excess = (pups.weight - 6).clip(lower=0)
    fit = cw.RelativeEffect(weighting="observation").fit(
        excess, pups.sex, pups.litter, strata=pups.treatment
    )
    for sex, values in excess.groupby(pups.sex):
        quartiles = np.quantile(values, [0.25, 0.5, 0.75], method="averaged_inverted_cdf")
        expected = pups.litter[values.index].nunique(), len(values), values.mean(), *quartiles
        assert_allclose(fit.describe().loc[sex], [*expected, (values > 0).mean()])


def test_describe_by_cluster(pups):
    table = (
        cw.RelativeEffect(weighting="balanced").fit(pups.weight, pups.sex, pups.litter).describe()
    )
    assert_allclose(
        table["mean"], pups.groupby(["sex", "litter"]).weight.mean().groupby("sex").mean()
    )
    timed = cw.RelativeEffect(weighting="balanced").fit(
        pd.to_timedelta(pups.weight, "h"), pups.sex, pups.litter
    )
    assert_allclose(timed.describe().q3 / pd.Timedelta(1, "h"), table.q3)


def test_report(by_sex):
    assert cw.RelativeEffect().fit(*by_sex).report() == (
        "For weight, the relative effect P(Female < Male) + ½ P(tie) was 0.567 (95% confidence "
        "interval 0.457 to 0.672; p = 0.22 against 0.5), comparing rows of different clusters, "
        "with every cluster (litter) counting equally. The data were 322 rows in 27 clusters "
        "(Female: 151 in 27; Male: 171 in 26)."
    )
    with pytest.raises(NotFittedError):
        cw.RelativeEffect().report()


def test_report_names_every_setting_of_the_fit(pups):
    fit = cw.RelativeEffect(
        weighting="observation",
        alternative="greater",
        null_value=0.4,
        confidence_level=0.9,
        nan_policy="omit",
    )
    fit.fit(
        pups.weight.mask(pups.index < 2),
        pups.sex,
        pups.litter,
        strata=pups.treatment,
        covariates=pups.litter_size,
        sample_weight=pups.litter % 2 + 1,
    )
    text = fit.set_params(weighting="cluster").report()
    for part in (
        *(
            "one-sided 90% confidence interval",
            "p < 0.001 for a value above 0.4",
            "3 strata of treatment",
        ),
        *(
            "every row counting equally before the sample weights",
            "adjusted for litter_size",
            "omitting 2",
        ),
    ):
        assert part in text


def test_a_pvalue_is_not_rounded_across_the_level(by_sex):
    fit = cw.RelativeEffect().fit(*by_sex)
    fit.set_params(null_value=fit.conf_int(1 - 0.04996).low).fit(*by_sex)
    assert "p = 0.04996 " in fit.report()


@pytest.mark.parametrize(
    "convert",
    [lambda k: [10**400 + int(x) for x in k], lambda k: k.astype("m8[Y]"), lambda k: k * 1e305],
)
def test_values_that_are_hard_to_average_can_still_be_ranked(convert, pups, by_sex):
    values = convert((100 * pups.weight).round().to_numpy(int))
    fit = cw.RelativeEffect().fit(values, pups.sex, pups.litter)
    assert fit.effect_ == cw.RelativeEffect().fit(*by_sex).effect_
    assert fit.describe().nonzero.tolist() == pytest.approx([1, 1])


def test_report_without_an_interval():
    with pytest.warns(UserWarning, match="variance is zero"):
        fit = cw.LocationShift(kind="mean").fit([1, 1, 2, 2], list("aabb"), range(4))
    assert "was 1 (no interval or p-value)" in fit.report()
