"""The estimand of docs/architecture.md, written outside the package, gets every shared feature."""

import importlib
import re
import sys

import matplotlib.pyplot as plt
import numpy as np
import pytest
from pandas.testing import assert_frame_equal

import clusterwmw as cw
from tests.helpers import ROOT, quietly

PAGE = (ROOT / "docs/architecture.md").read_text(encoding="utf-8")
DEFINITION, USE = re.findall(r"^```py\n(.*?)^```$", PAGE, re.DOTALL | re.MULTILINE)
NUMBERS = ["effect", "std_error", "df", "pvalue", "ci_low", "ci_high"]


@pytest.fixture(scope="module")
def example(tmp_path_factory):
    """Write the page's file, run the page's use of it, and return the names that this defines."""
    folder = tmp_path_factory.mktemp("outside")
    (folder / "geometric_means.py").write_text(DEFINITION, encoding="utf-8")
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(folder)
        importlib.invalidate_caches()
        names = {}
        exec(USE, names)
        yield names
    plt.close("all")
    del sys.modules["geometric_means"]


def test_it_is_short():
    assert len(DEFINITION.splitlines()) <= 80


@pytest.mark.parametrize("weighting", ["cluster", "observation", "balanced"])
def test_it_is_the_mean_shift_of_the_logarithms(example, pups, weighting):
    labels = pups.sex, pups.litter
    fit = example["GeometricMeanRatio"](weighting=weighting).fit(pups.weight, *labels)
    logged = cw.LocationShift(kind="mean", weighting=weighting).fit(np.log(pups.weight), *labels)
    assert np.log(fit.effect_) == pytest.approx(logged.effect_)
    assert fit.variance_ / fit.effect_**2 == pytest.approx(logged.variance_)


def test_covariates_move_it_as_they_move_that_shift(example, pups):
    logged = cw.LocationShift(kind="mean")
    logged.fit(np.log(pups.weight), pups.sex, pups.litter, covariates=pups.litter_size)
    fit = example["fit"]
    assert fit.covariates_ == ("litter_size",)
    assert np.log(fit.effect_) == pytest.approx(logged.effect_)
    assert fit.variance_removed_ == pytest.approx(logged.variance_removed_)


def test_both_reports_use_its_words(example):
    paper, plain = example["reports"]
    lift = 100 * (example["fit"].effect_ - 1)
    assert paper.startswith("For weight, the ratio of geometric means, Male / Female, was 1.0")
    assert "adjusted for litter_size" in paper
    assert plain.startswith(
        f"After adjustment, the geometric mean of weight is {lift:.1f}% higher in the Male group"
    )


def test_its_pickle_opens_whole(example):
    fit, opened = example["fit"], example["opened"]
    assert (opened.report(), opened.report(style="plain")) == example["reports"]
    assert opened.conf_int(0.8) == fit.conf_int(0.8)
    assert_frame_equal(opened.describe(), fit.describe())


def test_contrasts_and_subgroups_equal_single_fits(example, pups):
    method = example["GeometricMeanRatio"]()
    assert len(example["doses"]) == len(example["by_dose"]) == 3
    for (_, first, second), row in example["doses"].iterrows():
        pair = pups[pups.treatment.isin([first, second])]
        alone = method.fit("weight", "treatment", "litter", data=pair).summary().iloc[0]
        assert row[NUMBERS].tolist() == pytest.approx(alone[NUMBERS].tolist())
        assert row.direction == alone.direction
    for (dose, _), row in example["by_dose"].iterrows():
        alone = method.fit("weight", "sex", "litter", data=pups[pups.treatment == dose]).summary()
        assert row[NUMBERS].tolist() == pytest.approx(alone[NUMBERS].iloc[0].tolist())


def test_a_screen_adjusts_many_columns_at_once_and_goes_on_past_a_refused_one(example, pups):
    columns = pups[["weight"]].assign(squared=pups.weight**2, centred=pups.weight - 6)
    options = {"estimator": example["GeometricMeanRatio"](), "covariates": pups.litter_size}
    table = quietly(cw.screen, columns, pups.sex, pups.litter, **options)
    effect = example["fit"].effect_
    assert table.effect.tolist() == pytest.approx([effect, effect**2, np.nan], nan_ok=True)
    assert table.note["centred"] == "A geometric mean needs positive values."


def test_the_forest_plot_takes_its_words_and_its_scale(example):
    ax = example["ax"]
    assert ax.get_xscale() == "log"
    assert "ratio of geometric means, Male / Female" in ax.get_xlabel().replace("\n", " ")
    assert {"← Female larger", "Male larger →"} <= {text.get_text() for text in ax.texts}


def test_without_a_forecast_there_is_no_plan(example):
    with pytest.raises(ValueError, match="no plan from a pilot for GeometricMeanRatio"):
        cw.simulation.plan_from_pilot(example["fit"], effect=1.05)


def test_what_it_was_not_written_for_is_refused(example, pups, monkeypatch):
    class Stratified(example["GeometricMeanRatio"]):
        def fit(self, values, groups, clusters, *, strata):
            return self._fit(None, values=values, groups=groups, clusters=clusters, strata=strata)

    rows = pups.weight, pups.sex, pups.litter
    with pytest.raises(ValueError, match="ratio of geometric means cannot use `strata`"):
        Stratified().fit(*rows, strata=pups.treatment)

    monkeypatch.setattr("geometric_means.GeometricMeans.covariate_contrast", None)
    method = example["GeometricMeanRatio"]()
    row = cw.compare(*rows, methods=method, covariates=pups.litter_size).iloc[0]
    assert np.isnan(row.effect)
    assert "cannot use `covariates`" in row.note


def test_its_null_value_is_on_its_own_scale(example, pups):
    fit = example["GeometricMeanRatio"]().fit(pups.weight, pups.sex, pups.litter)
    fit.null_value = fit.conf_int().high
    assert fit.fit(pups.weight, pups.sex, pups.litter).pvalue_ == pytest.approx(0.05)
