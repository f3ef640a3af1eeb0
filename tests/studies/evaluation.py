"""Coverage of auc_table's intervals and of the ROC band, and the error of its contrasts."""

from functools import partial

import numpy as np
from scipy import special

from clusterwmw.metrics import auc_table, roc_curve
from tests.studies.common import run_trials
from tests.studies.designs import correlated, two_scores

LAYOUTS = {
    "one class a cluster": {"clusters_by_class": (15, 15), "mixed": False},
    "both classes in most": {"clusters_by_class": (0, 30)},
    "a heavy cluster": {"clusters_by_class": (15, 15), "heavy": 100},
}
SETTINGS = {"cluster": {}, "observation": {"weighting": "observation"}}


def one_model(rng, auc, layout):
    scores, y, clusters = two_scores(rng, aucs=[auc], **LAYOUTS[layout])
    events = {}
    for name, settings in SETTINGS.items():
        row = auc_table(y, scores, clusters=clusters, **settings).iloc[0]
        events[f"covered, by {name}"] = row.ci_low <= auc <= row.ci_high
    curve = roc_curve(y, scores, clusters=clusters)
    for fpr in (0.05, 0.2, 0.5):
        truth = special.ndtr(np.sqrt(2) * special.ndtri(auc) + special.ndtri(fpr))
        low, high = (np.interp(fpr, curve.fpr, end) for end in (curve.ci_low, curve.ci_high))
        events[f"band covers at {fpr}"] = low <= truth <= high
    return events


def per_user(rng, auc):
    clusters = np.arange(30).repeat(rng.integers(4, 16, 30))
    y = rng.random(len(clusters)) < 0.4
    # Inside a cluster only half of the variance is left.
    score = correlated(rng, clusters, 0.5) + y * special.ndtri(auc)
    row = auc_table(y, score, clusters=clusters, pairs="within").iloc[0]
    return {"covered": row.ci_low <= auc <= row.ci_high}


def three_classes(rng, auc):
    clusters = np.arange(30).repeat(rng.integers(1, 9, 30))
    y = np.where(rng.random(len(clusters)) < 0.7, clusters % 3, rng.integers(3, size=len(clusters)))
    scores = correlated(rng, clusters, 0.5, (3,)) + np.eye(3)[y] * np.sqrt(2) * special.ndtri(auc)
    row = auc_table(y, scores, clusters=clusters).iloc[0]
    return {"covered": row.ci_low <= auc <= row.ci_high}


def equal_models(rng, layout, **settings):
    scores, y, clusters = two_scores(rng, aucs=[0.8] * 4, **LAYOUTS[layout])
    table = partial(auc_table, y, dict(enumerate(scores.T)), clusters=clusters, **settings)
    return {
        f"any rejection, {c}": table(contrast=c).pvalue_adjusted.min() < 0.05
        for c in ("all", "reference")
    }


AUCS = 0.7, 0.9, 0.97
TRIALS = {
    **{
        (layout, f"AUC {auc}"): partial(one_model, auc=auc, layout=layout)
        for layout in LAYOUTS
        for auc in AUCS
    },
    **{("per user", f"AUC {auc}"): partial(per_user, auc=auc) for auc in AUCS},
    **{("three classes", f"AUC {auc}"): partial(three_classes, auc=auc) for auc in AUCS},
    ("four equal models", "one class a cluster"): partial(
        equal_models, layout="one class a cluster"
    ),
    ("four equal models", "both classes in most"): partial(
        equal_models, layout="both classes in most"
    ),
    ("four equal models", "per user"): partial(
        equal_models, layout="both classes in most", pairs="within"
    ),
    ("four equal models", "a heavy cluster, by row"): partial(
        equal_models, layout="a heavy cluster", weighting="observation"
    ),
}

if __name__ == "__main__":
    run_trials(__doc__, TRIALS, "evaluation")
