"""Numbers from the paper, and from the R packages named in tests/data/peer_results.csv."""

import numpy as np
import pandas as pd
import pytest

import clusterwmw as cw
from tests.helpers import ROOT, read_data

PEERS = {
    "datta_satten": cw.DattaSattenTest(),
    "ckh_z": cw.CKHEffect(approximation="normal"),
    "dutta_datta": cw.DuttaDattaTest(),
    "rosner_glynn_lee": cw.RosnerGlynnLeeTest(),
    "signed_rank": cw.SignedRankTest(),
}
PEER_ROWS = list(pd.read_csv(ROOT / "tests/data/peer_results.csv").itertuples())


@pytest.fixture
def alcohol():
    data = read_data("alcohol_use_1.csv")
    return data.alcohol_use, data.child_of_alcoholic, data.id


@pytest.mark.parametrize(
    ("method", "printed"),
    [
        ("ics_z", "0.6823 5.4e-05 0.5938 0.7709"),
        ("ics_t", "0.6823 1.3e-04 0.5924 0.7723"),
        ("datta_satten", "nan 2.4e-04 nan nan"),
        ("ckh_z", "0.6823 5.4e-05 0.5939 0.7708"),
        ("ckh_t", "0.6823 1.2e-04 0.5925 0.7722"),
    ],
)
def test_alcohol_table_to_every_printed_digit(alcohol, method, printed):
    row = cw.compare(*alcohol, random_state=0).loc[method]
    assert f"{row.effect:.4f} {row.pvalue:.1e} {row.ci_low:.4f} {row.ci_high:.4f}" == printed


@pytest.mark.parametrize(
    ("estimator", "printed"),
    [
        (cw.HoffmanWCR(), (0.6814, 6.1e-5, 0.5927, 0.7701)),
        (cw.HoffmanWCR(estimate="ratio"), (0.6823, 5.7e-5, 0.5935, 0.7712)),
        (cw.SingleResampleWCR(), (0.6685, 3.0e-3, 0.5572, 0.7797)),
    ],
    ids=repr,
)
def test_alcohol_table_within_monte_carlo_error(alcohol, estimator, printed):
    fits = (estimator.set_params(random_state=seed).fit(*alcohol) for seed in range(30))
    ours = np.array([[fit.effect_, np.log(fit.pvalue_), *fit.conf_int()] for fit in fits])
    effect, pvalue, low, high = printed
    distance = np.abs([effect, np.log(pvalue), low, high] - ours.mean(axis=0))
    half_a_printed_digit = [5e-5, 0.02, 5e-5, 5e-5]
    assert (distance <= 3.5 * ours.std(axis=0, ddof=1) + half_a_printed_digit).all()


@pytest.mark.parametrize(
    ("variance_method", "expected"),
    [
        ("hajek", (0.6823490157, 2.039351272e-3, 77.82820505)),
        ("leverage", (0.6823490157, 2.038078569e-3, 78.34998482)),
    ],
)
def test_alcohol_long_values(alcohol, variance_method, expected):
    fit = cw.ICSRelativeEffect(variance_method=variance_method).fit(*alcohol)
    assert (fit.effect_, fit.variance_, fit.df_) == pytest.approx(expected, rel=1e-8)


def test_alcohol_score_inference(alcohol):
    fit = cw.ICSRelativeEffect(variance_method="leverage", inference="score").fit(*alcohol)
    expected = 3.247316964e-4, 0.5873138159, 0.7642826457
    assert (fit.pvalue_, *fit.conf_int()) == pytest.approx(expected, rel=1e-8)


@pytest.mark.parametrize(
    ("groups", "expected"),
    [
        ("molar", (0.6255983786, 1.537619673e-5, 2510.582421)),
        ("tobacco == 'Had Tobacco'", (0.5979233104, 4.696587245e-5, 1905.323955)),
    ],
)
def test_teeth_long_values(groups, expected):
    teeth = read_data("teeth.csv")
    fit = cw.ICSRelativeEffect().fit(teeth.attachment_max, teeth.eval(groups), teeth.patient)
    assert (fit.effect_, fit.variance_, fit.df_) == pytest.approx(expected, rel=1e-8, abs=0)


@pytest.mark.parametrize("row", PEER_ROWS, ids=lambda row: f"{row.method}-{row.file}-{row.Index}")
def test_r_packages(row):
    data = read_data(row.file)
    if pd.notna(row.filter):
        data = data.query(row.filter)
    columns = [data[name] for name in (row.values, row.groups, row.clusters) if pd.notna(name)]
    strata = {"strata": data[row.strata]} if pd.notna(row.strata) else {}
    fit = PEERS[row.method].fit(*columns, **strata)
    tolerance = 1e-3 if row.source.startswith("npclust") else 1e-8  # npclust rounds its statistic
    expected = pytest.approx((row.abs_statistic, row.pvalue), rel=tolerance, abs=0)
    assert (abs(fit.statistic_), fit.pvalue_) == expected
    if pd.notna(row.effect):
        assert fit.effect_ == pytest.approx(row.effect, rel=1e-8)
