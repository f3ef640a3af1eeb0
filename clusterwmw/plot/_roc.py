"""ROC curves."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import pandas as pd

from clusterwmw._data.column_names import look_up
from clusterwmw._data.containers import read_table
from clusterwmw._data.parameters import check
from clusterwmw._errors import warn
from clusterwmw._reports.words import Quantity
from clusterwmw._typing import Data, NanPolicy, Weighting
from clusterwmw.metrics._auc import AUC
from clusterwmw.metrics._auc_table import own_row
from clusterwmw.metrics._read_scores import (
    is_dict_of_models,
    look_up_models,
    read_models,
    spell_models,
)
from clusterwmw.metrics._roc import curve_table, require_one_positive, thin_curve
from clusterwmw.plot._style import (
    COLOURS,
    GUIDE_LINE,
    axes_or_new,
    colour,
    interval_text,
    label_text,
)
from clusterwmw.plot._text_layout import legend_in_corner

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LINESTYLES = "-", "--", "-.", ":"


def roc(
    y_true: Data,
    scores: Data,
    *,
    clusters: Data,
    ax: Axes | None = None,
    weighting: Weighting = "cluster",
    confidence_level: float = 0.95,
    pos_label: Any = None,
    labels: Data = None,
    nan_policy: NanPolicy = "raise",
    sample_weight: Data = None,
    counts: Data = None,
    data: Data = None,
) -> Axes:
    """Draw each model's ROC curve with a confidence band, and give its AUC in the legend.

    The band allows for rows that come in clusters. It holds at each false positive rate, not for
    the whole curve at once.

    Parameters
    ----------
    y_true, scores, clusters, weighting, confidence_level, nan_policy, sample_weight, counts, data
        As in `clusterwmw.metrics.auc_table`.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, a new figure.
    pos_label : label, optional
        The positive class. By default the greater of two.
    labels : array-like of shape (n_classes,), optional
        The class of each column of a model's scores, as in `clusterwmw.metrics.auc_table`.

    Returns
    -------
    matplotlib.axes.Axes
        The axes drawn on.

    See Also
    --------
    clusterwmw.metrics.roc_curve : The numbers behind one curve.
    clusterwmw.metrics.auc_table : Tests whether the models' AUCs differ.

    Examples
    --------
    >>> import clusterwmw as cw
    >>> cells = cw.datasets.load_mitosis()
    >>> ax = cw.plot.roc("truth", ["votes_a", "votes_b"], clusters="region", data=cells)
    >>> ax.get_legend().get_texts()[0].get_text()
    'votes_a: AUC 0.80 (0.69 to 0.88)'
    """
    check(weighting=weighting, confidence_level=confidence_level)
    columns = look_up(
        data,
        {"y_true": y_true, "clusters": clusters, "sample_weight": sample_weight, "counts": counts},
    )
    scores = look_up_models(data, scores)
    options = {"pos_label": pos_label, "labels": labels, "nan_policy": nan_policy}
    models = read_models(scores=scores, averages=False, **columns, **options)
    require_one_positive(models)
    names = spell_models(models.samples)
    if list(names) == ["score"] and not is_dict_of_models(scores):
        names["score"] = _name_of_only_model(scores)

    quantity = Quantity(AUC, tuple(models.positives))
    curves, legend_labels = [], []
    for model, (sample,) in models.samples.items():
        rankings = models.rankings(model)
        curve = curve_table(sample, rankings[0], weighting, confidence_level)
        # Steps too small to see are merged, so that millions of scores draw quickly.
        distance_along_curve = (curve["fpr"] + curve["tpr"]).to_numpy()
        curves.append(curve.iloc[thin_curve(distance_along_curve)])
        row, warning = own_row(rankings, weighting, "between", quantity, confidence_level)
        auc = interval_text(row["auc"], row["ci_low"], row["ci_high"])
        legend_labels.append(f"{names[model]}: AUC {auc}")
        if warning:
            warn(f"{names[model]}: {warning}")

    ax = axes_or_new(ax, height=5, width=5.4)
    handles = [_draw_curve(ax, curve, series) for series, curve in enumerate(curves)]
    ax.plot([0, 1], [0, 1], **GUIDE_LINE)
    ax.set(xlabel="False positive rate", ylabel="True positive rate", aspect="equal")
    ax.set(xlim=(-0.01, 1.01), ylim=(-0.01, 1.01))
    truth_name = models.layout.groups.name
    title = ""
    if truth_name is not None:
        title = f"positive: {truth_name}={label_text(models.positives[0])}"
    legend_in_corner(ax, handles, legend_labels, "lower right", title)
    return ax


def _name_of_only_model(scores: Data) -> str:
    """Return the name of the column of scores, if there is one column and it has a name."""
    first, *others = read_table(scores, "scores")
    if others or first.name is None:
        return "score"
    return str(first.name)


def _draw_curve(ax: Axes, curve: pd.DataFrame, series: int) -> Any:
    """Draw a curve over its band, and return its line."""
    # Each time the colours start again, the line styles are one step further.
    n_colour_cycles = series // len(COLOURS)
    linestyle = _LINESTYLES[(series + n_colour_cycles) % len(_LINESTYLES)]
    fpr = curve["fpr"]
    band: dict[str, Any] = {"color": colour(series), "alpha": 0.15, "linewidth": 0}
    ax.fill_between(fpr, curve["ci_low"], curve["ci_high"], **band)
    (line,) = ax.plot(fpr, curve["tpr"], color=colour(series), linestyle=linestyle)
    return line
