"""The area under the ROC curve, for rows that come in clusters."""

from clusterwmw.metrics._auc import clustered_auc, compare_auc
from clusterwmw.metrics._scorer import clustered_auc_scorer

__all__ = ["clustered_auc", "clustered_auc_scorer", "compare_auc"]
