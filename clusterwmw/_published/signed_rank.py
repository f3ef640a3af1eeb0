"""Datta and Satten's and Rosner, Glynn and Lee's signed-rank tests for clustered differences.

The differences, less the null value, are ranked by their absolute values. Their signs take the
place of the groups. See "Tests of equal distributions" in docs/methods.md.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial, wraps
from typing import Any, ClassVar, Literal, TypeVar, cast

import numpy as np

from clusterwmw._data.checks import require_three_clusters
from clusterwmw._data.containers import Columns, read_column
from clusterwmw._data.label_codes import single_group
from clusterwmw._data.layout import Layout
from clusterwmw._data.paired_differences import parse_differences
from clusterwmw._data.parameters import RULES, SHIFT, Rule, as_float
from clusterwmw._errors import NotApplicableError
from clusterwmw._estimands.estimand import Estimand
from clusterwmw._estimands.estimator import Estimator, fit_requests
from clusterwmw._estimands.result import Result
from clusterwmw._inference.cautions import LEAST_EXPECTED
from clusterwmw._inference.estimate import Batch, Hypothesis
from clusterwmw._inference.notes import Notes, everywhere
from clusterwmw._inference.rounding import snap_residuals
from clusterwmw._inference.scales import DIFFERENCE
from clusterwmw._inference.units import as_numbers
from clusterwmw._inference.weights import place, row_weights
from clusterwmw._published.rank_sum_tests import (
    DATTA_SATTEN,
    ORDER_TEST,
    cluster_ranks,
    paper_test,
    z_test,
    z_text,
)
from clusterwmw._published.rosner_glynn_lee import anova_correlation
from clusterwmw._ranking.build import restrict
from clusterwmw._ranking.ranking import Ranking
from clusterwmw._reports.describe import (
    AROUND_QUARTILES,
    Description,
    Summary,
    described_row,
    midpoints,
    weighted_quantiles,
    weighted_sum,
    when_needed,
)
from clusterwmw._reports.findings import COUNTING, Finding, Setting, joined
from clusterwmw._reports.plain import plain_how, plain_name
from clusterwmw._reports.verdicts import SIDES, one_sided_verdict, shown, two_sided_verdict
from clusterwmw._reports.words import Method, Quantity, Words
from clusterwmw._typing import Alternative, Data, Floats, NanPolicy

_Fit = TypeVar("_Fit", bound=Callable[..., Any])

_NEGATIVE, _POSITIVE = 0, 2  # positions on a ranking's axis of groups; the zeros lie between them
_SUBTRACTION_ERROR = 1e-12  # relative, in a difference less the null value


# The words


def _paper_report(finding: Finding, setting: Setting) -> str:
    centre = _tested_centre(finding)
    side = SIDES.get(finding.alternative)
    test = f"signed-rank test of symmetry about {centre}"
    sought = f"differences {side} {centre}"
    sentences = [paper_test(finding, setting, test, z_text(finding), sought)]
    if not math.isnan(finding.pvalue):
        sentences.append(f"Z is positive when the differences tend to exceed {centre}.")
    if side and finding.details["margin"]:
        sentences.append(shown(finding, _one_sided_claim(finding)))
    return joined(*sentences, "The test does not say how large the differences are.")


def _plain_report(finding: Finding, setting: Setting) -> str:
    centre = _tested_centre(finding)
    name = plain_name(setting.outcome_name)
    differences = f"the differences ({name})" if name else "the differences"
    lean = ""
    if finding.alternative in SIDES:
        verdict = one_sided_verdict(finding, _one_sided_claim(finding))
    else:
        caveat = "Being compatible with that does not show that it is so."
        verdict = two_sided_verdict(finding, f"differences spread evenly around {centre}", caveat)
        if finding.rejected:
            side = "above" if finding.statistic > 0 else "below"
            lean = f"They lean {side} {centre}."
    return joined(
        f"{ORDER_TEST} {differences} with {centre}.",
        verdict.sentence,
        lean,
        verdict.caveat,
        "The test does not say how large the differences are.",
        plain_how(setting),
    )


def _one_sided_claim(finding: Finding) -> str:
    bound = _tested_centre(finding)
    if finding.details["margin"]:
        bound = f"the margin of {bound}"
    return f"the differences tend to lie {SIDES[finding.alternative]} {bound}"


def _tested_centre(finding: Finding) -> str:
    """Write the null value, whose text the quantity holds in place of a group's label."""
    return str(finding.quantity.groups[0]) if finding.details["margin"] else "0"


SIGNED_RANKS = Words(
    name="signed ranks",
    formula="statistic > 0 when the differences tend to exceed {0}",
    scale=DIFFERENCE,
    write_paper=_paper_report,
    write_plain=_plain_report,
)
WEIGHTED_SIGNED_RANKS = Method(
    "leaving out differences equal to the null value, and weighing clusters by their size and the "
    "correlation inside them",
    "Differences equal to the tested value are left out, and each {cluster} counts by how many "
    "differences it has and how alike they are.",
    "Rosner-Glynn-Lee",
)


# The estimand


class _SignedRanks(Estimand):
    """Differences, ranked by their distance from the null value in three groups: −, 0 and +."""

    words = SIGNED_RANKS

    def __init__(self, null_value: Any, method: str) -> None:
        self.null_value = null_value
        self.datta_satten = method == "datta_satten"  # or else Rosner, Glynn and Lee's test
        super().__init__("cluster" if self.datta_satten else "observation")

    def read(self, arguments: dict[str, Data], reference: Any, nan_policy: NanPolicy) -> Batch:
        column = read_column(arguments.pop("differences"), "differences")
        sample = parse_differences(
            Columns([column]), **arguments, null_value=self.null_value, nan_policy=nan_policy
        )
        return Batch(sample.layout, sample=replace(sample, name=column.name))

    def check_layout(self, layout: Layout) -> None:
        require_three_clusters(layout)

    def analyse(self, batch: Batch, hypothesis: Hypothesis) -> Result:
        ranking = batch.ranking
        if self.datta_satten:
            score, variance = _datta_satten_score(ranking)
        else:
            score, variance = _rosner_glynn_lee_score(ranking)
        quantity = Quantity(self.words, (f"{self.null_value}",))
        result = z_test(score, variance, quantity, hypothesis._replace(null_value=None))
        return result.with_advice(_few_clusters_advice(_count_clusters_that_differ(ranking)))

    def setting(self, result: Result, batch: Batch) -> Setting:
        sample = batch.sample
        ranking = batch.ranking
        label = "differences" if sample.name is None else sample.name
        # The signs are a device of the statistic, not groups of the user's.
        layout = replace(sample.layout, groups=single_group(len(sample.values)))
        description = when_needed(partial(self._describe, label), ranking)
        setting = Setting.of(layout, description, outcome_name=sample.name, row="difference")
        if self.datta_satten:
            return setting._replace(counting=COUNTING["cluster"], method=DATTA_SATTEN)
        n_compared = _count_clusters_that_differ(ranking)
        return setting._replace(n_compared=n_compared, method=WEIGHTED_SIGNED_RANKS)

    def details(self, result: Result, batch: Batch) -> Mapping[str, Any]:
        return {"margin": bool(self.null_value)}

    def attributes(self, result: Result, batch: Batch) -> dict[str, Any]:
        return {}

    def _describe(self, label: Any, ranking: Ranking) -> Description:
        """Describe the differences themselves. Only Datta and Satten count those at the null."""
        counted = np.array([True, self.datta_satten, True]).reshape(3, 1, 1)  # by sign
        weights = ranking.once(row_weights, self.weighting).per_row * counted
        summary = _summarise_signed(ranking, weights, as_float(self.null_value))
        sizes = (ranking.sizes * counted).sum(axis=(0, 1))
        durations = ranking.table.values.dtype.kind == "m"
        return {label: described_row(sizes, summary, timed=durations)}


# The scores and their variances


def _datta_satten_score(ranking: Ranking) -> tuple[Floats, Floats]:
    """Return the sum of the clusters' mean signed ranks, and its variance: both (sample)."""
    n = (ranking.cluster_sizes > 0).sum(axis=-1, keepdims=True)  # of clusters
    # Each sum over the positive rows less that over the negative ones: (sample, cluster).
    signs, ranks, pooled = (sums[_POSITIVE] - sums[_NEGATIVE] for sums in cluster_ranks(ranking))
    score = snap_residuals(ranks.sum(axis=-1, keepdims=True), n)
    terms = snap_residuals(signs + (n - 1) * pooled, n)
    return score[:, 0], (terms**2).sum(axis=-1)


def _rosner_glynn_lee_score(ranking: Ranking) -> tuple[Floats, Floats]:
    """Return a single sample's weighted sum of signed ranks without the zeros, and its variance."""
    if not _count_clusters_that_differ(ranking):
        return np.zeros(1), np.zeros(1)
    nonzero = restrict(ranking, (_NEGATIVE, _POSITIVE))
    sizes = nonzero.cluster_sizes[0]
    n_clusters = len(sizes)
    if n_clusters < 3:
        raise NotApplicableError(
            f"Too few clusters: found {n_clusters} with a difference that is not zero, but this "
            "method needs at least 3."
        )
    midranks = place(nonzero, "observation", None).centred + (sizes.sum() + 1) / 2
    negative, positive = nonzero.cell_sums(midranks)[:, 0]
    signed_sums = positive - negative  # (cluster)

    correlation = anova_correlation(signed_sums, nonzero.cell_sums(midranks**2).sum(), sizes)
    bias_correction = 1 + (1 - correlation**2) / (n_clusters - 2.5)  # as in their paper
    correlation = min(1.0, correlation * bias_correction)
    design_effects = 1 + (sizes - 1) * correlation
    terms = signed_sums / design_effects
    return terms.sum(keepdims=True), (terms**2).sum(keepdims=True)


# The caution, and the description of the differences


def _count_clusters_that_differ(ranking: Ranking) -> int:
    """Count the clusters that have a difference other than the null value."""
    return int(np.count_nonzero(ranking.sizes[[_NEGATIVE, _POSITIVE]].any(axis=0)))


def _few_clusters_advice(n_clusters: int) -> Notes:
    """Caution against the normal reference if few clusters differ from the null value."""
    if not 0 < n_clusters < 2 * LEAST_EXPECTED:
        return ()
    return everywhere(
        1,
        "With only {n} clusters that show a difference, the normal approximation is "
        'rough. Use PairedEffect(kind="rank").',
        n=n_clusters,
    )


def _summarise_signed(ranking: Ranking, weights: Floats, centre: float) -> Summary:
    """Summarise the differences, of which the ranking holds the signs and distances to `centre`.

    `weights` (sign, 1, cluster) are those of a row.
    """
    distances = as_numbers(ranking.table.values)
    # The weight at each distance, of the differences below the centre and above it.
    below, above = ranking.weights_by_value(weights, 0), ranking.weights_by_value(weights, 2)
    weight_below = float(below.sum())
    weight_above = float(above.sum())
    up_to_centre = weight_below + float((weights[1] * ranking.tally.totals[1]).sum())
    total = up_to_centre + weight_above
    if not total:
        return Summary(math.nan, [math.nan] * 3, math.nan)

    # Each quantile is found by counting outward from the centre.
    targets = total * AROUND_QUARTILES
    is_below = targets < weight_below
    is_above = targets > up_to_centre
    offsets = np.zeros(len(targets))
    offsets[is_below] = -weighted_quantiles(distances, below, weight_below - targets[is_below])
    offsets[is_above] = weighted_quantiles(distances, above, targets[is_above] - up_to_centre)

    nonzero = weight_below + weight_above
    if centre:  # a difference of zero is then as far from the centre as the centre is from zero
        is_zero = np.isclose(distances, abs(centre), rtol=_SUBTRACTION_ERROR, atol=0)
        side_of_zero = below if centre > 0 else above
        nonzero = max(total - float(side_of_zero[is_zero].sum()), 0.0)
    mean = centre + (weighted_sum(distances, above) - weighted_sum(distances, below)) / total
    return Summary(mean, midpoints(offsets + centre), nonzero / total)


# The public class


def _without_y(fit: _Fit) -> _Fit:
    """Let a Pipeline call ``fit(X, None, clusters=...)``, though `clusters` comes second."""

    @wraps(fit)
    def call(self: Any, *arguments: Data, **keywords: Data) -> Any:
        if len(arguments) == 2 and "clusters" in keywords:
            if arguments[1] is not None:
                raise ValueError(
                    "SignedRankTest takes differences and clusters, and no `y`. For two "
                    "measurements, subtract them or use PairedEffect."
                )
            arguments = arguments[:1]
        return fit(self, *arguments, **keywords)

    return cast(_Fit, call)


class SignedRankTest(Estimator):
    """Wilcoxon's signed-rank test, extended to paired differences that come in clusters.

    Pass one difference for each pair, such as after minus before. The null hypothesis is that the
    differences are symmetric about `null_value`. It gives a p-value, but no effect or interval.

    Parameters
    ----------
    null_value : number or timedelta, default=0
        Subtracted from the differences first. Results that agree to the rounding error of this
        subtraction are ties.
    alternative : {"two-sided", "greater", "less"}, default="two-sided"
        "greater" means that the differences tend to exceed `null_value`.
    nan_policy : {"raise", "omit"}, default="raise"
        Whether rows with a missing entry are an error, or are left out.
    method : {"datta_satten", "rosner_glynn_lee"}, default="datta_satten"
        In Datta and Satten's test every cluster counts equally, and a difference equal to
        `null_value` is ranked with sign zero. Rosner, Glynn and Lee's drops such differences, and
        weighs clusters by their size and the correlation inside them. Its `describe` drops them
        too, and counts the others equally.

    Attributes
    ----------
    statistic_, pvalue_ : float
        Z, positive when the differences tend to exceed `null_value`, and its p-value.
    df_ : float
        ``inf``: the reference is the normal.
    design_ : SampleDesign
        Rows used and omitted, and cluster sizes.

    See Also
    --------
    PairedEffect : Prefer it for a new analysis. It gives an effect and an interval.
    PairedShift : The size of the difference, in the measurements' own units.

    References
    ----------
    Datta, S. and Satten, G. A. (2008). A signed-rank test for clustered data. Biometrics 64,
    501-507.

    Rosner, B., Glynn, R. J. and Lee, M.-L. T. (2006). The Wilcoxon signed rank test for paired
    comparisons of clustered data. Biometrics 62, 185-192.

    Examples
    --------
    >>> import clusterwmw as cw
    >>> change = [3, 1, 4, -2, 5, 6, 2, -1, 7, 3]
    >>> patient = [1, 1, 2, 2, 3, 3, 4, 4, 5, 5]
    >>> round(cw.SignedRankTest().fit(change, patient).pvalue_, 2)
    0.06
    """

    __metadata_request__fit: ClassVar = fit_requests(data=("differences",))
    _takes_groups = False
    _rules: ClassVar[Mapping[str, Rule]] = {**RULES, "null_value": SHIFT}

    def __init__(
        self,
        *,
        null_value: Any = 0.0,
        alternative: Alternative = "two-sided",
        nan_policy: NanPolicy = "raise",
        method: Literal["datta_satten", "rosner_glynn_lee"] = "datta_satten",
    ) -> None:
        self.null_value = null_value
        self.alternative = alternative
        self.nan_policy = nan_policy
        self.method = method

    @_without_y
    def fit(  # type: ignore[override]
        self, differences: Data, clusters: Data, *, counts: Data = None, data: Data = None
    ) -> "SignedRankTest":
        """Test the differences.

        Parameters
        ----------
        differences : array-like of shape (n_rows,)
            Numbers or durations: one measurement minus the other, for each pair.
        clusters, counts : array-like
            As in `ICSRelativeEffect.fit`.
        data : table, optional
            The table whose columns the other arguments may name.

        Returns
        -------
        self
            The fitted test.

        Examples
        --------
        >>> import clusterwmw as cw
        >>> cw.SignedRankTest(null_value=2).fit([1, 3, 0, 4], list("abcd")).pvalue_
        1.0
        """
        return self._fit(data, differences=differences, clusters=clusters, counts=counts)

    def _estimand(self) -> Estimand:
        return _SignedRanks(self.null_value, self.method)
