"""Type aliases shared by every layer."""

from typing import Any, Literal, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
Floats: TypeAlias = NDArray[np.floating[Any]]
Integers: TypeAlias = NDArray[np.integer[Any]]
Mask: TypeAlias = NDArray[np.bool_]

# Lists, NumPy, pandas, Polars and Arrow share no protocol; the input layer sorts them out.
Data: TypeAlias = Any

Seed: TypeAlias = int | np.random.Generator | np.random.RandomState | None
Alternative: TypeAlias = Literal["two-sided", "greater", "less"]
Approximation: TypeAlias = Literal["t", "normal"]
Inference: TypeAlias = Literal["wald", "score", "logit"]
NanPolicy: TypeAlias = Literal["raise", "omit"]
ReportedScale: TypeAlias = Literal["probability", "cliffs_delta", "win_odds"]
Weighting: TypeAlias = Literal["cluster", "observation", "balanced"]
