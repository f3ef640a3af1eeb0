"""One method on many outcomes: the call, the steps that need all the columns, and the table."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from clusterwmw._data.checks import require_few_for_pooling
from clusterwmw._data.column_names import look_up
from clusterwmw._data.containers import Column, Columns, take_arguments
from clusterwmw._data.label_codes import Labels
from clusterwmw._data.layout import Layout
from clusterwmw._data.parameters import BOOLEAN, check, one_of
from clusterwmw._data.sample import complete_rows
from clusterwmw._data.wide_tables import Features, nonzero_shares, read_annotated, read_features
from clusterwmw._errors import NotApplicableError, warn
from clusterwmw._estimands.relative_effect import RELATIVE_EFFECT, RankEffect, RelativeEffect
from clusterwmw._estimands.result import Result
from clusterwmw._inference.estimate import Batch, Hypothesis
from clusterwmw._inference.intervals import ScoreTest
from clusterwmw._inference.multiplicity import Correction, adjust
from clusterwmw._inference.shared_variance import (
    FEWEST_COLUMNS,
    SharingInputs,
    share,
    sharing_inputs,
    varying,
)
from clusterwmw._progress import Progress
from clusterwmw._reports.words import Quantity
from clusterwmw._typing import Array, Data, Floats, Integers, NanPolicy
from clusterwmw._workflows.methods import check_method, copy_method, given
from clusterwmw._workflows.run import Lines, PreparedMethod, prepare, stream, warn_of_rows
from clusterwmw._workflows.screen_columns import (
    Contrast,
    ContrastName,
    Plan,
    Screened,
    list_contrasts,
    read_plan,
    screen_columns,
)
from clusterwmw._workflows.subgroups import (
    Subgroups,
    index_arrays,
    read_subgroups,
    require_same_sides,
    rereading,
    silence,
)
from clusterwmw._workflows.user_methods import require_keywords

# The most columns in one task of a worker.
_TASK_COLUMNS = 2048
_SLOW_TASK_COLUMNS = 64  # for a method that takes one column at a time, or resamples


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
    method = prepare(estimator, **shared)
    if share_variance:
        require_shareable(method, covariates)
        method = method._replace(estimand=_SharedRankEffect(estimator.weighting, estimator.pairs))
    keywords = given(
        counts=counts, sample_weight=sample_weight, strata=strata, covariates=covariates
    )
    require_keywords(estimator, keywords)

    arguments = {"X": X, "groups": groups, "clusters": clusters, **keywords, **given(by=by)}
    arguments = look_up(data, arguments)
    features, arguments = read_annotated(arguments.pop("X"), layer, use_raw, arguments)
    _require_screenable(method, contrast, shared)
    by = arguments.pop("by", None)
    run = partial(_run_plan, n_jobs=n_jobs, share_variance=share_variance)

    if by is None:
        plan = read_plan(method, contrast, features.rows(), arguments)
        plan = plan.with_contrasts(plan.find_contrasts())
        screened = run(plan, features, Progress("screen", len(features.names), "columns", progress))
        index = _row_index(features.names, plan.contrasts, plan.layout)
        return _table(screened, [index], None, correction)

    aligned = {"X": Columns([features.rows()]), **arguments}
    subgroups = read_subgroups(by, aligned, method.reading["nan_policy"])

    def read_rows(rows: Integers) -> Plan:
        return read_plan(method, contrast, Column(rows), take_arguments(arguments, rows))

    parts, indexes = _screen_subgroups(subgroups, features, read_rows, run, progress)
    return _table(Screened.concatenate(parts), indexes, subgroups, correction)


def _require_screenable(
    method: PreparedMethod, contrast: ContrastName, shared: Mapping[str, Any]
) -> None:
    """Refuse settings that mean nothing for the method, and a method that needs events."""
    name = type(method.estimator).__name__
    if method.takes_predictor:
        if contrast is not None or "reference" in shared:
            raise ValueError(
                f"`contrast` and `reference` are for groups, but {name} takes the whole "
                "predictor in its own order. Leave them out."
            )
        return
    by_row = method.estimand is not None and method.estimand.by_row
    if by_row and "events" in inspect.signature(method.estimator.fit).parameters:
        raise ValueError(
            f"{name} needs each column's own `events`, which screen does not take. Fit the "
            "columns in a loop."
        )


def _run_plan(
    plan: Plan, features: Features, reporter: Progress, *, n_jobs: int | None, share_variance: bool
) -> Screened:
    """Analyse every column, and then take the steps that need all of them."""
    method = plan.method
    quick = method.takes_batches and not hasattr(method.estimator, "random_state")
    pieces = features.split_for_workers(_TASK_COLUMNS if quick else _SLOW_TASK_COLUMNS)
    tasks = ((partial(screen_columns, plan), piece) for piece in pieces)
    parts = []
    for part in stream(tasks, n_jobs):
        parts.append(part)
        reporter.advance(len(part.omitted) // len(plan.contrasts))
    screened = Screened.concatenate(parts)
    if share_variance:
        _share_variances(screened.lines, len(plan.contrasts), method.hypothesis)
    _warn_of_depth(features, plan)
    return screened


# Subgroups


def _screen_subgroups(
    subgroups: Subgroups,
    features: Features,
    read_rows: Callable[[Integers], Plan],
    run: Callable[[Plan, Features, Progress], Screened],
    progress: bool | None,
) -> tuple[list[Screened], list[pd.Index]]:
    """Return each subgroup's results and index. Only one subgroup's rows are copied at a time."""
    names = features.names
    features = features.for_taking(len(subgroups))
    reporter = Progress("screen", len(names) * len(subgroups), "columns over all levels", progress)

    with silence():  # bad labels raise here, once, whereas each subgroup warns of its own
        whole_plan = read_rows(subgroups.labelled())
        whole = whole_plan.layout_in_order()
    whole_contrasts = whole_plan.find_contrasts()
    # Without a contrast, an estimand's sides are the groups, of which a subgroup may lack some.
    sides_are_groups = whole_plan.contrast_name is None and whole_plan.method.estimand is not None
    del whole_plan  # it may hold a copy of every argument

    def analyse(rows: Integers) -> tuple[Screened, pd.Index]:
        try:
            with rereading():
                plan = read_rows(rows)
            if not plan.method.takes_predictor:
                require_same_sides(whole, plan.layout_in_order(), plan.contrast_name)
            # The rest keeps its name in a subgroup that lacks a group called "rest".
            rest = whole_contrasts[0].rest
            contrasts = [contrast._replace(rest=rest) for contrast in plan.find_contrasts()]
            screened = run(plan.with_contrasts(contrasts), features.take(rows), reporter)
        except NotApplicableError:
            reporter.advance(len(names))
            raise
        if sides_are_groups:
            screened = _with_all_groups(screened, plan.layout, whole)
        return screened, _row_index(names, contrasts, plan.layout)

    results = subgroups.run(analyse)
    whole_index = _row_index(names, whole_contrasts, whole)
    n_sides = len(whole.groups) if sides_are_groups else 2
    parts = []
    indexes = []
    for result in results:
        if isinstance(result, str):
            result = Screened.blank(len(whole_index), n_sides, note=result), whole_index
        parts.append(result[0])
        indexes.append(result[1])
    return parts, indexes


def _with_all_groups(screened: Screened, subgroup: Layout, whole: Layout) -> Screened:
    """Place the groups as in the whole table, so that ``mean2`` is always the same group's."""
    all_groups = whole.groups.tolist()
    places = [all_groups.index(group) for group in subgroup.groups.tolist()]
    averages = Screened.blank(len(screened.omitted), len(all_groups)).averages
    averages[:, places] = screened.averages
    return screened._replace(averages=averages)


# Variances that the columns share. See "Sharing variances" in docs/methods.md.

_NOT_SHARED = (
    f"Its variance is not shared: that needs at least {FEWEST_COLUMNS} columns with about as many "
    "ties."
)


def require_shareable(method: PreparedMethod, covariates: Data) -> None:
    """Refuse covariates, and any estimand but the one for which sharing is worked out."""
    if type(method.estimand) is not RankEffect:
        raise ValueError(
            "share_variance=True shares the moderated variance of RelativeEffect's own `fit`, "
            f"which {type(method.estimator).__name__} does not give. Use "
            "estimator=RelativeEffect(), with `contrast` for more than two groups."
        )
    if covariates is not None:
        raise ValueError(
            "share_variance=True cannot be used with `covariates`: together they give too many "
            "false discoveries. Pass a batch or a binned covariate as `strata`, or leave "
            "share_variance off."
        )


class _SharedRankEffect(RankEffect):
    """The relative effect of a column that `_share_variances` will test again."""

    def review(self, result: Result, batch: Batch) -> Result:
        """Keep what sharing needs. Sharing lifts the ceiling on a p-value, so that is not noted."""
        assert result.estimate is not None
        basis = sharing_inputs(result.estimate, batch.ranking, self.weighting, self.pairs)
        return result._replace(details={"basis": basis})


def _share_variances(lines: Lines, n_contrasts: int, hypothesis: Hypothesis) -> None:
    """Overwrite the tests and intervals, sharing among the columns of each contrast."""
    too_few = []  # the number of columns that vary, for each contrast that shares nothing
    for contrast in range(n_contrasts):
        own = Lines(*(array[..., contrast::n_contrasts] for array in lines))  # views
        basis = SharingInputs(*own.sharing_inputs)
        unshared = own.columns()
        columns, variance_at_half, df = share(basis, unshared["df"])
        effect = unshared["effect"][columns]
        variance = unshared["std_error"][columns] ** 2
        skew = basis.skew[columns]
        test = ScoreTest(effect, variance, df, hypothesis.alternative, variance_at_half, skew)
        own.numbers[:, columns] = Result.of(Quantity(RELATIVE_EFFECT), test, hypothesis).numbers()

        left_out = np.setdiff1d(np.flatnonzero(varying(basis)), columns, assume_unique=True)
        for column in left_out.tolist():
            own.notes[column] = f"{own.notes[column]} {_NOT_SHARED}".strip()
        if len(left_out) and not len(columns):
            too_few.append(len(left_out))
    if too_few:
        where = f" in {len(too_few)} of the {n_contrasts} contrasts" if n_contrasts > 1 else ""
        warn(
            f"Nothing was shared{where}: share_variance=True needs at least {FEWEST_COLUMNS} "
            f"columns that vary, but found {max(too_few)}. Each keeps its own variance."
        )


# Depth: a row's number of non-zero entries

_DEPTH_FEWEST_COLUMNS = 20
_DEPTH_ALPHA = 0.05
# Distances of the effect on depth from ½.
_HARMFUL_DISTANCE = 0.1
_EVIDENT_DISTANCE = 0.4  # beyond it, a ceiling can keep the p-value of few clusters up
_HARM = (
    "If that comes from how much was recorded of each row (sequencing depth, time observed), it "
    "moves the ranks of every sparse column, even after normalising, and many discoveries can be "
    "false."
)


def _warn_of_depth(features: Features, plan: Plan) -> None:
    """Warn if the groups differ in depth, and the table is like one of sparse counts."""
    if len(features.names) < _DEPTH_FEWEST_COLUMNS:
        return
    depths = nonzero_shares(features)
    if depths is None:
        return
    try:
        depth_plan = _depth_plan(plan)
        screened = screen_columns(depth_plan, read_features(depths[:, np.newaxis]))
    except NotApplicableError:  # the user's method needs less data than ours
        return
    by_contrast = screened.lines.columns()
    distances = abs(by_contrast["effect"] - 0.5)
    evident = (by_contrast["pvalue"] < _DEPTH_ALPHA) | (distances > _EVIDENT_DISTANCE)
    flagged = np.flatnonzero(evident & (distances > _HARMFUL_DISTANCE))
    if not len(flagged):
        return

    worst = flagged[distances[flagged].argmax()]
    means = screened.averages[0, :, worst] * len(features.names)
    if plan.layout.predictor is not None:
        warn(
            f"Depth changes along the predictor: a row has {means[0]:,.1f} non-zero entries on "
            f"average in its lower half, and {means[1]:,.1f} in its upper half. {_HARM} Thin the "
            "raw counts binomially to one row total."
        )
        return
    labels = depth_plan.contrasts[worst].labels(depth_plan.layout.groups.tolist())
    deep = int(by_contrast["effect"][worst] > 0.5)
    shallow = 1 - deep
    among = f" in {len(flagged)} of {len(distances)} contrasts" if len(distances) > 1 else ""
    warn(
        f"The groups differ in depth{among}: a row has {means[deep]:,.1f} non-zero entries on "
        f"average in group {labels[deep]!r}, and {means[shallow]:,.1f} in {labels[shallow]!r}. "
        f"{_HARM} Thin the deeper group's raw counts binomially to the same mean row total; "
        "or else, which can help less, pass strata=pd.qcut(row_totals, 5)."
    )


def _depth_plan(plan: Plan) -> Plan:
    """Set up RelativeEffect for the same rows, weights, strata and contrasts as a screen has."""
    estimator = RelativeEffect(nan_policy="omit")
    estimand = plan.method.estimand
    if estimand is not None:
        weighting = "balanced" if estimand.weighting == "split cluster" else estimand.weighting
        estimator.set_params(weighting=weighting, pairs=estimand.pairs)
    layout = _depth_layout(plan.layout)
    labelled = plan.labelled
    if labelled is None:  # the user's own estimator deals with missing labels itself
        layout, labelled = complete_rows(layout, {}, "omit", quiet=True)
    contrasts = plan.contrasts
    if contrasts == [Contrast()] and len(layout.groups) != 2:
        require_few_for_pooling(layout)
        contrasts = list_contrasts("rest", layout)
    return Plan(prepare(estimator), layout, labelled, np.zeros(len(layout.groups)), contrasts)


def _depth_layout(layout: Layout) -> Layout:
    """Drop the covariates, which do not remove confounding, and give each row a cluster."""
    if layout.clusters is None:
        rows = np.arange(len(layout.groups.codes))
        layout = replace(layout, clusters=Labels(rows, rows))
    if layout.strata is not None and layout.scope == "all":
        layout = replace(layout, scope="stratum")
    return layout if layout.covariates is None else replace(layout, covariates=None)


# The table


def _row_index(names: pd.Index, contrasts: list[Contrast], layout: Layout) -> pd.Index:
    """Label a row for each column and contrast."""
    if contrasts[0].second is None:
        return names
    labels = layout.groups.tolist()
    contrast_of_row = np.tile(np.arange(len(contrasts)), len(names))
    arrays = index_arrays(names.repeat(len(contrasts)))
    for side in zip(*(contrast.labels(labels) for contrast in contrasts), strict=True):
        arrays.append(pd.Index(side, tupleize_cols=False).take(contrast_of_row))
    return pd.MultiIndex.from_arrays(arrays, names=[*_named(names).names, "group1", "group2"])


def _table(
    screened: Screened, indexes: list[pd.Index], subgroups: Subgroups | None, correction: Correction
) -> pd.DataFrame:
    """Lay out the lines, given the index of each subgroup, and adjust over all of them."""
    lines = screened.lines
    columns = lines.columns()
    means, nonzero, n_clusters = screened.averages
    table = pd.DataFrame(
        columns
        | {"n_omitted": _as_counts(screened.omitted)}
        | _by_side("mean", list(means))
        | _by_side("nonzero", list(nonzero))
        | _by_side("n_clusters", list(map(_as_counts, n_clusters)))
        | {"ratio": _ratio(means[0], means[1])}
    )
    adjusted = adjust(columns["pvalue"], correction)
    table.insert(table.columns.get_loc("pvalue") + 1, "pvalue_adjusted", adjusted)
    if subgroups is None:
        table.index = indexes[0]
    else:
        table.index = subgroups.index(list(map(_named, indexes)), table.columns)

    # The reason for a missing p-value is worth a warning too.
    refused = np.isnan(columns["pvalue"]) & (lines.warnings == "")
    noun = "columns" if subgroups is None and "group2" not in table.index.names else "comparisons"
    warn_of_rows(np.where(refused, lines.notes, lines.warnings), table.index, noun)
    return table


def _named(index: pd.Index) -> pd.Index:
    return index.rename("column") if list(index.names) == [None] else index


def _by_side(name: str, columns: list[Array]) -> dict[str, Array]:
    return {f"{name}{side}": column for side, column in enumerate(columns, start=1)}


def _as_counts(counts: Floats) -> Array:
    """Convert to integers, unless some are NaN."""
    return counts if np.isnan(counts).any() else counts.astype(np.int64)


def _ratio(first: Floats, second: Floats) -> Floats:
    """Divide the means. With a negative one, a ratio above 1 would not mean a larger mean."""
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        return np.where((first >= 0) & (second >= 0), abs(second / first), np.nan)
