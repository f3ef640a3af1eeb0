"""The ROC curve, the area under it and the concordance, for rows that come in clusters."""

from clusterwmw.metrics._auc import clustered_auc, compare_auc
from clusterwmw.metrics._auc_table import auc_table
from clusterwmw.metrics._concordance import concordance
from clusterwmw.metrics._roc import roc_curve
from clusterwmw.metrics._scorers import clustered_auc_scorer, concordance_scorer

__all__ = [
    "auc_table",
    "clustered_auc",
    "clustered_auc_scorer",
    "compare_auc",
    "concordance",
    "concordance_scorer",
    "roc_curve",
]
