"""One method on many outcomes."""

from functools import partial
from typing import Any

import pandas as pd

from clusterwmw._data.column_names import look_up
from clusterwmw._data.containers import Column, Columns, take_arguments
from clusterwmw._data.layout import Layout
from clusterwmw._data.parameters import BOOLEAN, check, one_of
from clusterwmw._data.wide_tables import Features, read_annotated
from clusterwmw._errors import NotApplicableError
from clusterwmw._estimands.relative_effect import RelativeEffect
from clusterwmw._inference.multiplicity import Correction
from clusterwmw._progress import Progress
from clusterwmw._typing import Data, Integers, NanPolicy
from clusterwmw._workflows.cautions import silence
from clusterwmw._workflows.columns import Screened, concatenate, run_slab
from clusterwmw._workflows.contrasts import ContrastName
from clusterwmw._workflows.depth import warn_of_depth
from clusterwmw._workflows.foreign import adapt
from clusterwmw._workflows.levels import Levels, read_levels, require_same_sides, rereading
from clusterwmw._workflows.methods import check_method, copy_method, given, require_keywords
from clusterwmw._workflows.native import Native
from clusterwmw._workflows.parallel import stream
from clusterwmw._workflows.plan import Plan
from clusterwmw._workflows.request import Reading, Request
from clusterwmw._workflows.screen_table import row_index, screen_table
from clusterwmw._workflows.sharing import Sharing, require_shareable, share_columns

_SLAB_COLUMNS, _SLOW_SLAB_COLUMNS = 2048, 64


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
    use_raw: bool = False,
    by: Data = None,
    data: Data = None,
) -> pd.DataFrame:
    """Compare the groups on every column of a table, and adjust for the number of columns.

    Use it for many outcomes at once, such as the genes of cells that come from a few donors. By
    default each column gets the effect, interval and p-value of `RelativeEffect`, and the adjusted
    p-values control the false discovery rate.

    Parameters
    ----------
    X : array, data frame, SciPy sparse matrix or AnnData of shape (n_rows, n_columns)
        The outcomes. A sparse matrix, or a sparse column of a data frame, costs in proportion to
        its stored entries, except under `TrendEffect`. An AnnData must be in memory, and may be a
        view or a ``raw``. With `data`, a list of names.
    groups, clusters : array-like
        As in `RelativeEffect.fit`. With an AnnData, these and the other arguments by row may name
        columns of its ``obs``. For `TrendEffect`, `groups` is the predictor, such as a dose.
    estimator : estimator or function, optional
        The method for each column. By default `RelativeEffect`: a correction rests on very small
        p-values, and with few clusters or rare events the other methods give far too many of those.
        A plain function ``f(values, groups, clusters)`` returns a p-value or an object with
        ``pvalue``. It gets NumPy arrays, with the groups coded 0 (the reference) and 1.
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
        over the columns, not for each. It needs `RelativeEffect` and takes no `covariates`. With
        fewer than 20 columns that vary, it warns and shares nothing.
    use_raw : bool, default=False
        Use the matrix and the gene names of an AnnData's ``raw``, in place of its ``X``.
    by : array-like of shape (n_rows,) or (n_rows, n_columns), optional
        Screen the rows of each level by themselves, such as each cell type's cells. A level's rows
        equal the screen of that subset, except that the `correction` covers all levels together.
        Variances are shared inside a level, and a `contrast` is among the groups that it has. A
        level with too little data, or one that would need another group as group 1, gets NaN and
        a ``note``; if all do, it is an error. A missing label follows `nan_policy`.
    data : table, optional
        A pandas or Polars data frame, an Arrow table or a dict of columns. `X` and each argument
        by row may then be the name of one of its columns, or a list of names.

    Returns
    -------
    pandas.DataFrame
        A row for each column of `X`, in order; with `contrast`, a row for each (column,
        ``group1``, ``group2``). The levels of `by` come outermost, in category order or else
        sorted, and under the name of their column: "by" if it has none, and with ``by_`` in front
        if the table already uses it. The columns are those of
        `RelativeEffect.summary`, and:

        - ``pvalue_adjusted``, over the whole table, and ``n_omitted``.
        - Each group's mean (``mean1``, ``mean2``), share of values that are not zero
          (``nonzero1``, ``nonzero2``) and number of clusters (``n_clusters1``, ``n_clusters2``),
          as in `RelativeEffect.describe`. These leave out the strata (with ``pairs="within"``, the
          clusters) that have no pair. They are NaN for your own method. For `TrendEffect`, side 1
          is the rows up to the predictor's median and side 2 those above it; if none is above,
          those at the median are side 2.
        - ``ratio``, which is ``mean2 / mean1``: infinite if only ``mean1`` is zero, and NaN if both
          are zero or either is negative. It is a fold change only for values that are not
          logarithms. Like the means, it pools the strata and ignores any covariates. The p-value
          and the interval are not about it; those of ``LocationShift(kind="ratio")`` are.

        The intervals and means are not adjusted. A row with too little data gets NaN, with the
        reason in ``note``.

    Warns
    -----
    UserWarning
        If `X` is like a table of sparse counts (20 columns or more, at least half zeros, nothing
        negative) and one group's rows have more non-zero entries. Such a difference in depth can
        make false discoveries in every column.

    See Also
    --------
    compare : Several methods on one outcome.
    SelectByEffect : The same screen as a step of a scikit-learn pipeline.
    clusterwmw.plot.volcano : Draws the table.

    Examples
    --------
    >>> import clusterwmw as cw
    >>> pups = cw.datasets.load_rat_pups()
    >>> table = cw.screen(pups[["weight", "litter_size"]], pups.treatment == "High", pups.litter)
    >>> table.effect.round(2).to_dict()
    {'weight': 0.42, 'litter_size': 0.2}
    >>> table = cw.screen(["weight"], "sex", "litter", by="treatment", data=pups)
    >>> table[["n_clusters1", "n_clusters2", "ratio"]].round(2)
                      n_clusters1  n_clusters2  ratio
    treatment column
    Control   weight           10           10   1.06
    High      weight            7            7   1.01
    Low       weight           10            9   0.99
    """
    shared = given(reference=reference, nan_policy=nan_policy)
    check(n_jobs=n_jobs, progress=progress, **shared)
    BOOLEAN.check("share_variance", share_variance)
    BOOLEAN.check("use_raw", use_raw)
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
    arguments = {"X": X, "groups": groups, "clusters": clusters, **keywords, **given(by=by)}
    arguments = look_up(data, arguments)
    features, arguments = read_annotated(arguments.pop("X"), layer, use_raw, arguments)
    request, names = Request(method, contrast, shared), features.names
    request.check()
    by = arguments.pop("by", None)
    if by is None:
        reading = request.read(features.rows(), arguments)
        plan = request.plan(reading, request.contrasts(reading.layout))
        screened = _run(plan, features, n_jobs, Progress("screen", len(names), "columns", progress))
        index = row_index(names, plan.contrasts, plan.layout)
        return screen_table(screened, [index], None, correction)
    aligned = {"X": Columns([features.rows()]), **arguments}
    levels = read_levels(by, aligned, request.options()["nan_policy"])
    parts, indexes = zip(
        *_run_levels(request, features, arguments, levels, n_jobs, progress), strict=True
    )
    return screen_table(concatenate(list(parts)), list(indexes), levels, correction)


def _run(plan: Plan, features: Features, n_jobs: int | None, reporter: Progress) -> Screened:
    """Fit every column, and do what needs all of them."""
    method, parts = plan.method, []
    quick = method.traits.batched and not hasattr(method.estimator, "random_state")
    slabs = features.split_for_workers(_SLAB_COLUMNS if quick else _SLOW_SLAB_COLUMNS)
    for part in stream(((partial(run_slab, plan), slab) for slab in slabs), n_jobs):
        parts.append(part)
        reporter.advance(len(part.omitted) // len(plan.contrasts))
    screened = concatenate(parts)
    if isinstance(method, Sharing):
        share_columns(method.estimator, screened.lines, len(plan.contrasts))
    warn_of_depth(features, plan)
    return screened


def _run_levels(
    request: Request,
    features: Features,
    arguments: dict[str, Data],
    levels: Levels,
    n_jobs: int | None,
    progress: bool | None,
) -> list[tuple[Screened, pd.Index]]:
    """Screen each level, and label its lines. Only one level's rows are copied at a time."""
    names, features = features.names, features.for_taking(len(levels))
    reporter = Progress("screen", len(names) * len(levels), "columns over all levels", progress)

    def read(rows: Integers) -> Reading:
        return request.read(Column(rows), take_arguments(arguments, rows))

    with silence():  # bad labels raise here, once, whereas each level warns of its own
        whole = request.sides(read(levels.labelled()))
    contrasts = request.contrasts(whole)
    by_group = request.contrast is None and isinstance(request.method, Native)

    def analyse(rows: Integers) -> tuple[Screened, pd.Index]:
        try:
            with rereading():
                reading = read(rows)
            if not request.method.traits.ordered:
                require_same_sides(whole, request.sides(reading), request.contrast)
            # The rest keeps its name in a level that lacks a group called "rest".
            own = [x._replace(rest=contrasts[0].rest) for x in request.contrasts(reading.layout)]
            screened = _run(request.plan(reading, own), features.take(rows), n_jobs, reporter)
        except NotApplicableError:
            reporter.advance(len(names))
            raise
        if by_group:
            screened = _among(screened, reading.layout, whole)
        return screened, row_index(names, own, reading.layout)

    results, index = levels.run(analyse), row_index(names, contrasts, whole)
    blank = partial(Screened.refused, len(index), len(whole.groups) if by_group else 2)
    return [(blank(x), index) if isinstance(x, str) else x for x in results]


def _among(screened: Screened, own: Layout, whole: Layout) -> Screened:
    """Place the groups as in the whole table, so that ``mean2`` is one group's in every level."""
    averages = Screened.refused(len(screened.omitted), len(whole.groups), "").averages
    averages[:, list(map(whole.groups.tolist().index, own.groups.tolist()))] = screened.averages
    return screened._replace(averages=averages)
