"""One sample for many methods, which is parsed and ranked once for all that read it alike."""

from collections.abc import Container, Hashable, Iterator
from typing import Any

import numpy as np

from clusterwmw._data.containers import as_plain
from clusterwmw._data.sample import Sample, parse
from clusterwmw._errors import NotApplicableError
from clusterwmw._estimands.result import Result
from clusterwmw._ranking.build import rank
from clusterwmw._ranking.ranking import Ranking
from clusterwmw._typing import Data
from clusterwmw._workflows.interface import Call, Pile
from clusterwmw._workflows.methods import given, require_keywords
from clusterwmw._workflows.native import Native


def sample_key(method: Native, keywords: Container[str] = ()) -> tuple[tuple[str, Any], ...]:
    """Return the options of `parse`, which are equal for methods that can share a sample."""
    options = method.reading()
    if options["scope"] == "all" and "strata" not in keywords:
        options["scope"] = "stratum"  # there is only one
    return tuple(options.items())


class SharedData:
    """`Samples` that are one: the arguments of a `fit`, and what has been made of them so far."""

    def __init__(self, values: Data, groups: Data, clusters: Data, **keywords: Data) -> None:
        self._arguments, self._keywords = (values, groups, clusters), given(**keywords)
        self._samples: dict[Hashable, Sample] = {}
        self._rankings: dict[Hashable, Ranking] = {}

    def __len__(self) -> int:
        return 1

    def piles(self, method: Native) -> Iterator[Pile]:
        """Offer the sample by itself."""
        yield Pile(np.arange(1), lambda _: self.fit(method))

    def calls(self) -> Iterator[Call]:
        """Offer the arguments."""
        keywords = {name: as_plain(argument) for name, argument in self._keywords.items()}
        yield Call(0, tuple(map(as_plain, self._arguments)), keywords)

    def sample(self, method: Native) -> Sample:
        """Return the sample as this method would parse it."""
        if (key := sample_key(method, self._keywords)) not in self._samples:
            self._samples[key] = parse(*self._arguments, **(self._keywords | dict(key)))
        return self._samples[key]

    def ranked(self, method: Native) -> tuple[Sample, Ranking | None]:
        """Return the sample if the method can serve it, and its ranking if the method takes one."""
        sample, key = self.sample(method), sample_key(method, self._keywords)
        require_keywords(method.estimator, self._keywords)
        method.check(sample.layout)
        if method.traits.by_row:
            return sample, None
        if key not in self._rankings:
            self._rankings[key] = rank(sample)
        return sample, self._rankings[key]

    def fit(self, method: Native) -> Result | str:
        """Return the method's result, or why it has none."""
        try:
            return method.compute_alone(*self.ranked(method))
        except NotApplicableError as error:
            return str(error)
