"""The metrics and the scorers."""

import inspect
import itertools
from functools import partial

import numpy as np
import pandas as pd
from scipy import special
from sklearn import config_context
from sklearn.linear_model import LinearRegression, LogisticRegression
from sklearn.model_selection import GroupKFold, cross_validate
from sklearn.naive_bayes import GaussianNB
from sklearn.svm import SVC

from clusterwmw import metrics
from tests.studies.unchanged.cases import COLUMNS, PAIRS, WEIGHTINGS, make, table
from tests.studies.unchanged.outcomes import Each


def every_metric(y, score, other, **keywords):
    """Call each function that takes these keywords."""
    models = {"a": score, "b": other}
    calls = {
        "clustered_auc": partial(metrics.clustered_auc, y, score),
        "compare_auc": partial(metrics.compare_auc, y, score, other),
        "auc_table": partial(metrics.auc_table, y, models),
        "one model": partial(metrics.auc_table, y, score),
        "differences": partial(metrics.auc_table, y, models, contrast="all"),
        "roc_curve": partial(metrics.roc_curve, y, score),
        "concordance": partial(metrics.concordance, y, score),
    }
    return Each(
        (name, partial(call, **keywords))
        for name, call in calls.items()
        if keywords.keys() <= inspect.signature(call.func).parameters.keys()
    )


def class_scores(rows, column):
    """Return a data frame with a probability for each class, in sorted order."""
    known = pd.get_dummies(rows[column]).astype(float)
    noise = np.random.default_rng(0).normal(size=known.shape)
    return pd.DataFrame(special.softmax(known + noise, axis=1), columns=known.columns)


def columns_of_classes(rows):
    for column in ("arm", "diet", "dose", "grade", "died"):
        scores = class_scores(rows, column)
        classes = list(scores.columns)
        forms = {
            "array": scores.to_numpy(),
            "named": scores,
            "reversed": scores.iloc[:, ::-1],
            "prefixed": scores.add_prefix("p_").iloc[:, ::-1],
            "in words": scores.rename(columns=lambda x: f"{x} {len(str(x)) * 'x'}").iloc[:, ::-1],
            "other names": scores.set_axis(list("wxyz")[: len(classes)], axis=1),
            "numbered": scores.set_axis(range(len(classes)), axis=1),
            "not probabilities": np.log(scores.to_numpy()) + rows[["age"]].to_numpy(),
            "one too few": scores.iloc[:, 1:],
            "one too many": scores.assign(extra=0.0),
            "first column": scores.iloc[:, 0],
        }
        options = [{}, {"pos_label": classes[0]}, {"labels": classes[::-1]}]
        for position, (name, form) in enumerate(forms.items()):
            unusual = [{"labels": [*classes, "more"]}, {"labels": classes[:1] * 2}, {"labels": "a"}]
            for option in [*options, unusual[position % 3]]:
                work = partial(every_metric, rows[column], form, form, clusters=rows.patient)
                yield f"{column} scored by {name}, {option}", partial(work, **option)


def scored(scorer, model, X, y, requests=(), **metadata):
    with config_context(enable_metadata_routing=True):
        scorer = scorer()
        if requests:
            scorer = scorer.set_score_request(**dict.fromkeys(requests, True))
        options = {"cv": GroupKFold(3), "scoring": scorer, "error_score": "raise"}
        found = cross_validate(model, X, y, params=metadata, **options)
        return repr(scorer), str(scorer.get_metadata_routing()), found["test_score"]


class Recoded(LogisticRegression):
    """A classifier that keeps codes for its classes, as some libraries do."""

    def fit(self, X, y):
        return super().fit(X, np.unique(y, return_inverse=True)[1])


class FromTimes(LinearRegression):
    def fit(self, X, y):
        return super().fit(X, y["time"])


def scorers(rows):
    X = rows[["score", "age"]]
    routed = {"groups": rows.patient, "clusters": rows.patient}
    models = [LogisticRegression(), GaussianNB(), SVC(), SVC(decision_function_shape="ovo")]
    for model, column in itertools.product([*models, Recoded()], ("arm", "diet", "dose")):
        work = partial(scored, metrics.clustered_auc_scorer, model, X, rows[column], **routed)
        yield f"scorer of {model!r} for {column}", work
    for setting in ({"pos_label": "control"}, {"pairs": "within"}, {"weighting": "bad"}):
        scorer = partial(metrics.clustered_auc_scorer, **setting)
        yield f"scorer with {setting}", partial(scored, scorer, models[0], X, rows.arm, **routed)
    censored = np.rec.fromarrays([rows.died, rows.months], names="event,time")
    for risk in (None, True, False, "bad"):
        scorer = partial(scored, partial(metrics.concordance_scorer, risk=risk), **routed)
        yield f"concordance scorer, risk {risk}", partial(scorer, LinearRegression(), X, rows.cost)
        yield f"censored scorer, risk {risk}", partial(scorer, FromTimes(), X, censored)
    for scorer, model in (
        (metrics.clustered_auc_scorer, Recoded()),
        (metrics.concordance_scorer, LinearRegression()),
    ):
        work = partial(scored, scorer, model, X, rows.died * 1)
        yield f"{scorer.__name__} without clusters", partial(work, groups=rows.patient)
        yield f"{scorer.__name__} with counts", partial(work, counts=rows.n, **routed)
        work = partial(work, ["sample_weight"], sample_weight=rows.w, **routed)
        yield f"{scorer.__name__} with weights", work


def scores():
    kinds = "normal", "tied", "separated", "constant"
    for kind, mix, n_clusters in itertools.product(kinds, ("both", "apart"), (40, 5)):
        score, y, clusters = make(8, n_clusters, 6, mix, kind)
        other = score + np.random.default_rng(0).normal(size=len(y))
        work = partial(every_metric, y, score, other, clusters=clusters)
        for weighting in WEIGHTINGS:
            yield f"{kind} {mix} {n_clusters} {weighting}", partial(work, weighting=weighting)
        yield f"{kind} {mix} {n_clusters}", work
        yield f"{kind} {mix} {n_clusters} within", partial(work, pairs=PAIRS[1])
        yield f"{kind} {mix} {n_clusters} Obuchowski", partial(work, variance_method="obuchowski")
    rows = table()
    named = partial(every_metric, clusters="patient", data=rows)
    options = [COLUMNS[name] for name in ("counts", "weights", "counts and weights")]
    options += [{"alternative": "less"}, {"confidence_level": 0.8}, {"nan_policy": "omit"}]
    options += [{"pos_label": "control"}, {"reference": "b"}, {"by": "site"}, {"by": "patient"}]
    options += [{"by": ["ward", "diet"], "nan_policy": "omit"}, {"by": "arm"}, {"events": "died"}]
    options += [{"variance_method": "obuchowski", "weighting": "cluster"}]
    bad = "weighting", "pairs", "pos_label", "nan_policy", "confidence_level", "alternative"
    options += [{name: "bad"} for name in (*bad, "contrast", "reference", "variance_method")]
    options += [dict.fromkeys(pair, "bad") for pair in itertools.combinations(bad, 2)]
    for option, score in itertools.product(options, ("score", "gaps")):
        yield f"{score} with {option}", partial(named, "arm", score, "cost", **option)
    for y, score in itertools.product(("died", "diet", "wait", "gaps"), ("grade", "diet", "wait")):
        yield f"{y} by {score}", partial(named, y, score, "score")
    yield "one class", partial(named, np.ones(len(rows)), "score", "cost")
    yield "one cluster", partial(named, "arm", "score", "cost", clusters=np.ones(len(rows)))
    yield "equal scores", partial(named, "arm", "score", "score")
    for weighting, name in itertools.product(WEIGHTINGS, ("counts", "counts and weights")):
        work = partial(named, "months", "score", "cost", events="died", weighting=weighting)
        yield f"censored, {weighting}, {name}", partial(work, **COLUMNS[name])
    several = partial(metrics.auc_table, "arm", clusters="patient", data=rows)
    for contrast, by in itertools.product((None, "all", "reference"), (None, "site")):
        work = partial(several, ["score", "cost", "age", "visits"], contrast=contrast, by=by)
        yield f"four models, {contrast}, by {by}", partial(work, reference="age")
    yield "no models", partial(several, {})
    yield "contrast of one model", partial(several, "score", contrast="all")
    yield "too many models", partial(several, dict.fromkeys(range(101), "score"), contrast="all")
    yield from columns_of_classes(rows)
    yield from scorers(rows)
