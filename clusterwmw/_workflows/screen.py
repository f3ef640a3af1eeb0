"""One method on many outcomes."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from clusterwmw._errors import NotApplicableError, warn
from clusterwmw._estimators.base import reading_options
from clusterwmw._estimators.relative import RelativeEffect
from clusterwmw._input.anndata import read_annotated
from clusterwmw._input.features import Features
from clusterwmw._input.parameters import BOOLEAN, check, one_of
from clusterwmw._progress import Progress
from clusterwmw._sample.demands import (
    require_clusters,
    require_few_covariates,
    require_groups,
)
from clusterwmw._sample.layout import Layout
from clusterwmw._sample.parse import complete_rows, read_layout
from clusterwmw._typing import Data, NanPolicy
from clusterwmw._workflows.columns import Screened, concatenate, run_slab
from clusterwmw._workflows.contrasts import Contrast, ContrastName, list_contrasts, omitted_by_group
from clusterwmw._workflows.corrections import Correction, adjust
from clusterwmw._workflows.depth import warn_of_depth
from clusterwmw._workflows.foreign import adapt
from clusterwmw._workflows.interface import Method
from clusterwmw._workflows.methods import check_method, copy_method, given, require_keywords
from clusterwmw._workflows.native import Native
from clusterwmw._workflows.parallel import stream
from clusterwmw._workflows.plan import Plan
from clusterwmw._workflows.sharing import Sharing, require_shareable, share_columns

_SLAB_COLUMNS, _SLOW_SLAB_COLUMNS = 2048, 64
_CONTRASTS = "set `contrast` in screen to 'rest', 'reference' or 'all'"


def screen(
    X: Data,
    groups: Data,
    clusters: Data,
    *,
    estimator: Any = None,
    correction: Correction = "bh",
    n_jobs: int | None = None,
    reference: Any = None,
    nan_policy: NanPolicy | None = None,
    contrast: ContrastName = None,
    counts: Data = None,
    sample_weight: Data = None,
    strata: Data = None,
    covariates: Data = None,
    layer: str | None = None,
    progress: bool | None = None,
    share_variance: bool = False,
) -> pd.DataFrame:
    """Compare the groups on every column of a table, and adjust for the number of columns.

    Parameters
    ----------
    X : array, data frame, SciPy sparse matrix or AnnData of shape (n_rows, n_columns)
        The outcomes. A sparse matrix, or a sparse column of a data frame, costs in proportion to
        its stored entries. An AnnData must be in memory, and may be a view or a ``raw``.
    groups, clusters : array-like
        As in `RelativeEffect.fit`. With an AnnData, these and the other arguments by row may name
        columns of its ``obs``.
    estimator : estimator, optional
        The method for each column. By default `RelativeEffect`: a correction rests on very small
        p-values, and on thin data the other methods give far too many of those.
    correction : {"bh", "holm", None}, default="bh"
        Benjamini-Hochberg controls the false discovery rate, Holm the chance of any false
        discovery. Columns without a p-value are not counted.
    n_jobs : int, optional
        The number of joblib workers. It does not change the result.
    reference, nan_policy : optional
        If given, set on the estimator. Under "omit" each column loses only its own missing rows.
    contrast : {None, "rest", "reference", "all"}, default=None
        For three or more groups: compare each with all the others together, each with the
        reference, or all pairs. Each row equals the two-group fit on those rows. If a group is
        called "rest", the others are "all others". Your own estimator gets those rows of each
        argument as you gave it, and group 1 as its `reference` if it has one. Labels that would
        sort the other way round are replaced by ones that sort as the table lists them.
    counts, sample_weight, strata, covariates : array-like, optional
        As in `RelativeEffect.fit`.
    layer : str, optional
        The layer of an AnnData to use in place of its ``X``.
    progress : bool, optional
        Whether to report progress on standard error. By default, after ten seconds.
    share_variance : bool, default=False
        Let columns with about as many ties share what they know of their variances, as limma does.
        With few clusters of many rows this finds far more. It changes ``df``, ``statistic``, the
        p-values and the intervals, so a row no longer equals the single fit, and error rates hold
        over the columns, not for each. It needs `RelativeEffect` and 20 columns that vary, and
        takes no `covariates`.

    Returns
    -------
    pandas.DataFrame
        A row for each column of `X`, in order; with `contrast`, a row for each (column,
        ``group1``, ``group2``). It has the columns of `summary`; ``pvalue_adjusted``, over the
        whole table; ``n_omitted``; and each group's mean (``mean1``, ``mean2``) and share of
        values that are not zero (``nonzero1``, ``nonzero2``), under the estimator's weights.
        These leave out the strata (with ``pairs="within"``, the clusters) that have no pair. The
        intervals and means are not adjusted. A row with too little data gets NaN, with the reason
        in ``note``.

    Warns
    -----
    UserWarning
        If `X` is like a table of sparse counts (20 columns or more, at least half zeros, nothing
        negative) and one group's rows have more non-zero entries. Such a difference in depth can
        make false discoveries in every column.

    Examples
    --------
    >>> import clusterwmw as cw
    >>> pups = cw.datasets.load_rat_pups()
    >>> table = cw.screen(pups[["weight", "litter_size"]], pups.treatment == "High", pups.litter)
    >>> table.effect.round(2).to_dict()
    {'weight': 0.42, 'litter_size': 0.2}
    """
    shared = given(reference=reference, nan_policy=nan_policy)
    check(n_jobs=n_jobs, progress=progress, **shared)
    BOOLEAN.check("share_variance", share_variance)
    one_of("bh", "holm").or_none().check("correction", correction)
    one_of("rest", "reference", "all").or_none().check("contrast", contrast)
    quiet = {"progress": False} if progress is False else {}
    estimator = copy_method(RelativeEffect() if estimator is None else estimator, **shared, **quiet)
    check_method(estimator)
    method = adapt(estimator)
    if share_variance:
        require_shareable(method, covariates)
        method = Sharing(estimator)
    keywords = given(
        counts=counts, sample_weight=sample_weight, strata=strata, covariates=covariates
    )
    require_keywords(estimator, keywords)
    features, arguments = read_annotated(
        X, layer, {"groups": groups, "clusters": clusters, **keywords}
    )
    plan = _plan(method, features, arguments, contrast, shared)
    quick = method.traits.batched and not hasattr(estimator, "random_state")
    slabs = features.slabs(_SLAB_COLUMNS if quick else _SLOW_SLAB_COLUMNS)
    reporter, parts = Progress("screen", len(features.names), "columns", progress), []
    for part in stream(((partial(run_slab, plan), slab) for slab in slabs), n_jobs):
        parts.append(part)
        reporter.advance(len(part.omitted) // len(plan.contrasts))
    screened = concatenate(parts)
    if share_variance:
        share_columns(estimator, screened.lines, len(plan.contrasts))
    warn_of_depth(features, plan)
    return _table(screened, _index(features.names, plan.contrasts, plan.layout), correction)


def _plan(
    method: Method,
    features: Features,
    arguments: dict[str, Data],
    contrast: ContrastName,
    shared: dict[str, Any],
) -> Plan:
    """Read the labels. What our own methods would refuse in every column is refused here, once."""
    ours, options = isinstance(method, Native), reading_options(method.estimator, method.traits)
    options |= {} if ours else shared  # the user's own estimator may lack these parameters
    reference, nan_policy = options.pop("reference"), options.pop("nan_policy")
    whole = layout = read_layout({"X": [features.rows()]}, **arguments, **options)
    labelled = None
    if ours or contrast is not None:
        layout, labelled = complete_rows(layout, {}, nan_policy)
        layout = layout.with_reference(reference)
    contrasts, omitted = list_contrasts(contrast, layout), omitted_by_group(whole, layout, labelled)
    if contrast is not None and (misspelt := layout.group_warning()):
        warn(misspelt)
    if not isinstance(method, Native):
        return Plan(method, layout, labelled, contrasts, omitted, arguments=arguments)
    if contrast is None:
        require_groups(layout, several=method.traits.several_groups, remedy=_CONTRASTS)
        method.check(layout)
    require_few_covariates(layout)
    refusals = _refusals(contrasts, layout) if contrast and method.traits.clustered else {}
    return Plan(method, layout, labelled, contrasts, omitted, refusals)


def _refusals(contrasts: list[Contrast], layout: Layout) -> dict[Contrast, str]:
    """Find the contrasts that have too few clusters, and raise if all do."""
    refusals, labels = {}, layout.groups.tolist()
    for contrast in contrasts:
        try:
            require_clusters(contrast.cells(layout.totals), contrast.labels(labels))
        except NotApplicableError as error:
            refusals[contrast] = str(error)
    if len(refusals) == len(contrasts):
        raise NotApplicableError(refusals[contrasts[0]])
    return refusals


def _index(names: pd.Index, contrasts: list[Contrast], layout: Layout) -> pd.Index:
    if contrasts[0].second is None:
        return names
    labels = layout.groups.tolist()
    sides = zip(*(contrast.labels(labels) for contrast in contrasts), strict=True)
    which = np.tile(np.arange(len(contrasts)), len(names))
    # Without its titles, since pandas would take a position for a title that is a number.
    columns = names.set_names([None] * names.nlevels).repeat(len(contrasts))
    levels = [columns.get_level_values(level) for level in range(names.nlevels)]
    levels += [pd.Index(side, tupleize_cols=False).take(which) for side in sides]
    titles = ["column"] if list(names.names) == [None] else names.names
    return pd.MultiIndex.from_arrays(levels, names=[*titles, "group1", "group2"])


def _table(screened: Screened, index: pd.Index, correction: Correction) -> pd.DataFrame:
    (lines, omitted, averages), columns = screened, screened.lines.columns()
    # The reason for a missing p-value is worth a warning too.
    refused = np.isnan(columns["pvalue"]) & (lines.warnings == "")
    warnings = np.where(refused, lines.notes, lines.warnings)
    if len(flagged := np.flatnonzero(warnings != "")):
        rows = "comparisons" if "group2" in index.names else "columns"
        warn(
            f"{len(flagged)} of {len(index)} {rows} need care: see `note`. "
            f"The first is {index[flagged[:1]].tolist()[0]!r}: {warnings[flagged[0]]}"
        )
    columns |= {
        "n_omitted": omitted if np.isnan(omitted).any() else omitted.astype(np.int64),
        **{
            f"{name}{group}": line
            for name, by_group in zip(("mean", "nonzero"), averages, strict=True)
            for group, line in enumerate(by_group, start=1)
        },
    }
    table = pd.DataFrame(columns, index=index)
    adjusted = adjust(columns["pvalue"], correction)
    table.insert(table.columns.get_loc("pvalue") + 1, "pvalue_adjusted", adjusted)
    return table
