"""Feature selection by clustered effect."""

from typing import Any, ClassVar

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator
from sklearn.feature_selection import SelectorMixin
from sklearn.utils import ClassifierTags
from sklearn.utils.metadata_routing import UNUSED
from sklearn.utils.validation import check_array, check_is_fitted, validate_data

from clusterwmw._data.column_names import is_text, look_up
from clusterwmw._data.containers import Columns, as_frame, by_position, refuse_lazy
from clusterwmw._data.parameters import PROPORTION, check, integer
from clusterwmw._data.wide_tables import has_sparse_columns
from clusterwmw._estimands.estimator import estimates_ratio, fresh_fit
from clusterwmw._pickles import opened_state, stored_state
from clusterwmw._typing import Data, Floats, Mask, NanPolicy
from clusterwmw._workflows.methods import given
from clusterwmw._workflows.screen import screen

_DEFAULT_FDR = 0.05


class _MeetsData:
    """Lets a subclass declare `data` unused, for the reason given in `Estimator`."""

    __metadata_request__fit: ClassVar[dict[str, Any]] = {"data": None}
    __metadata_request__transform: ClassVar[dict[str, Any]] = {"data": None}


class SelectByEffect(_MeetsData, SelectorMixin, BaseEstimator):  # type: ignore[misc]
    """Keep the features that best tell two classes apart, allowing for clusters.

    This is a scikit-learn feature selector, like ``SelectKBest``, for rows that come in clusters
    such as patients or users. It runs `screen` on the features. It also has the usual
    ``get_support``, ``get_feature_names_out``, ``inverse_transform`` and ``set_output``.

    Parameters
    ----------
    k : int, optional
        Keep at most this many features: those whose effect lies furthest from the null value
        (on the side of a one-sided alternative), or, for a test without an effect, those with
        the smallest p-values. Among ratios, a half is as far from 1 as a double is.
    fdr : float, optional
        Keep only features whose Benjamini-Hochberg p-value is at most this. If neither `k` nor
        `fdr` is given, it is 0.05.
    estimator : estimator or function, optional
        The method for each feature, as in `screen`.
    nan_policy : {"raise", "omit"}, optional
        If given, set on the estimator. "omit" allows NaN.
    n_jobs : int, optional
        The number of joblib workers.

    Attributes
    ----------
    results_ : pandas.DataFrame
        The table of `screen`, a row for each feature.
    effects_, pvalues_ : ndarray of shape (n_features,)
        Its effects and unadjusted p-values.
    n_features_in_ : int
        The number of features seen by `fit`.
    feature_names_in_ : ndarray of shape (n_features,)
        Their names, if they all had text names.

    See Also
    --------
    screen : The table of effects alone, outside a pipeline.
    clusterwmw.metrics.clustered_auc_scorer : Scores the pipeline, allowing for the same clusters.

    Examples
    --------
    >>> import clusterwmw as cw
    >>> pups = cw.datasets.load_rat_pups()
    >>> X, high_dose = pups[["weight", "litter_size"]], pups.treatment == "High"
    >>> cw.SelectByEffect(k=1).fit(X, high_dose, pups.litter).get_feature_names_out().tolist()
    ['litter_size']
    """

    __metadata_request__fit: ClassVar[dict[str, Any]] = {"clusters": True, "data": UNUSED}
    __metadata_request__transform: ClassVar[dict[str, Any]] = {"data": UNUSED}

    def __init__(
        self,
        *,
        k: int | None = None,
        fdr: float | None = None,
        estimator: Any = None,
        nan_policy: NanPolicy | None = None,
        n_jobs: int | None = None,
    ) -> None:
        self.k = k
        self.fdr = fdr
        self.estimator = estimator
        self.nan_policy = nan_policy
        self.n_jobs = n_jobs

    def fit(self, X: Data, y: Data, clusters: Data, *, data: Data = None) -> "SelectByEffect":
        """Screen the features, and choose among them.

        Rows match by position, as everywhere in scikit-learn: pandas indexes are not compared.

        Parameters
        ----------
        X : array, data frame or SciPy sparse matrix of shape (n_rows, n_features)
            The features, as numbers.
        y : array-like of shape (n_rows,)
            The two classes.
        clusters : array-like of shape (n_rows,) or (n_rows, n_columns)
            The independent unit that each row comes from.
        data : table, optional
            A pandas or Polars data frame, an Arrow table or a dict of columns. The other arguments
            may then be names of its columns, or lists of names. It is not routed metadata.

        Returns
        -------
        self
            The fitted selector. If `fit` raises, it is left unfitted.

        Examples
        --------
        >>> import clusterwmw as cw
        >>> pups = cw.datasets.load_rat_pups()
        >>> cw.SelectByEffect(k=1).fit(pups[["weight"]], pups.sex, pups.litter).effects_.round(2)
        array([0.57])
        >>> selector = cw.SelectByEffect(k=1)
        >>> selector.fit(["weight", "litter_size"], "sex", "litter", data=pups).feature_names_in_
        array(['weight', 'litter_size'], dtype=object)
        """
        with fresh_fit(self):
            integer(0).or_none().check("k", self.k)
            PROPORTION.or_none().check("fdr", self.fdr)
            check(**given(n_jobs=self.n_jobs, nan_policy=self.nan_policy))
            X = _features(X, data)
            y, clusters = look_up(data, {"y": y, "clusters": clusters}).values()
            results = screen(
                self._validate(X, y),
                by_position(y, "y"),
                by_position(clusters, "clusters"),
                estimator=self.estimator,
                nan_policy=self.nan_policy,
                n_jobs=self.n_jobs,
            )
        self.results_ = results
        self.effects_ = results["effect"].to_numpy()
        self.pvalues_ = results["pvalue"].to_numpy()
        self._support_ = self._choose(results)
        return self

    def fit_transform(self, X: Data, y: Data = None, **fit_params: Data) -> Data:
        """Choose among the features, and reduce `X` to those.

        Parameters
        ----------
        X, y
            As in `fit`.
        **fit_params
            The other arguments of `fit`: ``clusters``, and perhaps ``data``.

        Returns
        -------
        array or SciPy sparse matrix of shape (n_rows, n_selected)
            As from `transform`.

        Examples
        --------
        >>> import clusterwmw as cw
        >>> pups, names = cw.datasets.load_rat_pups(), ["weight", "litter_size"]
        >>> cw.SelectByEffect(k=1).fit_transform(names, "sex", clusters="litter", data=pups).shape
        (322, 1)
        """
        with fresh_fit(self):
            X = _features(X, fit_params.get("data"))
        return super().fit_transform(X, y, **fit_params)

    def transform(self, X: Data, *, data: Data = None) -> Data:
        """Reduce `X` to the selected features.

        Parameters
        ----------
        X : array, data frame or SciPy sparse matrix of shape (n_rows, n_features)
            The features that `fit` saw.
        data : table, optional
            As in `fit`. `X` may then be a list of names.

        Returns
        -------
        array or SciPy sparse matrix of shape (n_rows, n_selected)
            Or the container of ``set_output``. A data frame gives a sparse matrix if all its
            columns are sparse and filled with zero.

        Examples
        --------
        >>> import clusterwmw as cw
        >>> pups = cw.datasets.load_rat_pups()
        >>> X = pups[["weight", "litter_size"]]
        >>> cw.SelectByEffect(k=1).fit(X, pups.sex, pups.litter).transform(X).shape
        (322, 1)
        """
        X = _features(X, data)
        if not has_sparse_columns(X) or all(map(_filled_with_zero, X.dtypes)):
            return super().transform(X)
        # scikit-learn would fill in every column before it selects. One row tells what it returns.
        first_row = [np.asarray(column) for _, column in X.iloc[:1].items()]
        head = pd.DataFrame(dict(enumerate(first_row)))
        example = super().transform(head.set_axis(X.columns, axis=1))
        kept = X.iloc[:, self.get_support()]
        if not isinstance(example, np.ndarray):
            return kept
        self._check_stored(X)
        return kept.to_numpy()

    def _check_stored(self, X: pd.DataFrame) -> None:
        """Check each column as scikit-learn would, but a sparse one by its distinct entries."""
        for _, column in X.items():
            if isinstance(array := column.array, pd.arrays.SparseArray):
                column = np.asarray(array.unique())
            check_array(
                column, ensure_2d=False, ensure_all_finite=not self._omits(), input_name="X"
            )

    def _validate(self, X: Data, y: Data) -> Data:
        if y is None:
            raise ValueError("SelectByEffect requires y to be passed, but the target y is None.")
        try:
            if by_column := has_sparse_columns(X):
                self._check_stored(X)
            checked = validate_data(
                self,
                X,
                skip_check_array=by_column,
                accept_sparse=["csc", "csr"],
                ensure_all_finite=not self._omits(),
                ensure_min_samples=3,
            )
        except ValueError as error:
            if "contains NaN" not in str(error):
                raise
            raise ValueError(
                '`X` contains NaN. Fill it in, or set nan_policy="omit" to leave such rows out.'
            ) from error
        # A data frame goes on as it is: its names remain, and its integers stay exact.
        return X if hasattr(X, "columns") else checked

    def _choose(self, results: pd.DataFrame) -> Mask:
        """Mark the `k` strongest features among those that pass `fdr`."""
        fdr = _DEFAULT_FDR if self.k is None and self.fdr is None else self.fdr
        strength = self._strength(results)
        pvalues = results["pvalue"].to_numpy()
        eligible = ~(np.isnan(strength) & np.isnan(pvalues))
        if fdr is not None:
            eligible &= results["pvalue_adjusted"].to_numpy() <= fdr
        strongest_first = np.lexsort((pvalues, -strength))
        candidates = strongest_first[eligible[strongest_first]]
        support = np.zeros(len(results), dtype=bool)
        support[candidates[: self.k]] = True
        return support

    def _strength(self, results: pd.DataFrame) -> Floats:
        """Return each effect's distance from the null value, on the side of the alternative."""
        effects = results["effect"].to_numpy()
        null_values = results["null_value"].fillna(0.5).to_numpy()
        distance: Floats
        if estimates_ratio(self.estimator):  # or the choice would depend on the reference class
            distance = np.log(effects / null_values)
        else:
            distance = effects - null_values
        one_sided = {"greater": distance, "less": -distance}
        return one_sided.get(getattr(self.estimator, "alternative", ""), np.abs(distance))

    def _omits(self) -> bool:
        return (self.nan_policy or getattr(self.estimator, "nan_policy", None)) == "omit"

    def _get_support_mask(self) -> Mask:
        check_is_fitted(self)
        return self._support_.copy()

    def __getstate__(self) -> dict[str, Any]:
        return stored_state(super().__getstate__())

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(opened_state(type(self), state))

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = True
        tags.classifier_tags = ClassifierTags(multi_class=False)
        tags.input_tags.sparse = True
        tags.input_tags.allow_nan = self._omits()
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags


def _features(X: Data, data: Data) -> Data:
    """Look up any names in `X`, and give a table that scikit-learn can read."""
    refuse_lazy(X, "X")
    if data is None and is_text(X):
        raise ValueError(
            f"`X` is the text {X!r:.60}, but must be a table of features. If that names columns, "
            "pass their table too, as `data=`."
        )
    found = look_up(data, {"X": [X] if isinstance(X, str) else X})["X"]
    return as_frame(found) if isinstance(found, Columns) else found


def _filled_with_zero(dtype: Any) -> bool:
    sparse = isinstance(dtype, pd.SparseDtype)
    return sparse and not pd.isna(dtype.fill_value) and bool(dtype.fill_value == 0)
