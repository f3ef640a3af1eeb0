"""One sample for many methods, which is parsed and ranked once for all that read it alike."""

from collections.abc import Hashable, Iterator

import numpy as np

from clusterwmw._errors import NotApplicableError
from clusterwmw._inference.result import Result
from clusterwmw._placements.build import rank
from clusterwmw._placements.ranking import Ranking
from clusterwmw._sample.layout import Layout
from clusterwmw._sample.parse import Sample, parse
from clusterwmw._typing import Data
from clusterwmw._workflows.interface import Call, Pile
from clusterwmw._workflows.methods import given, require_keywords
from clusterwmw._workflows.native import Native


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
        yield Call(0, self._arguments, self._keywords)

    def sample(self, method: Native) -> Sample:
        """Return the sample as this method would parse it."""
        if (key := tuple(method.reading().values())) not in self._samples:
            self._samples[key] = parse(*self._arguments, **(self._keywords | method.reading()))
        return self._samples[key]

    def ranked(self, method: Native) -> tuple[Ranking, Layout]:
        """Rank the sample, if the method can serve it."""
        sample, key = self.sample(method), tuple(method.reading().values())
        require_keywords(method.estimator, self._keywords)
        method.check(sample.layout)
        if key not in self._rankings:
            self._rankings[key] = rank(sample)
        return self._rankings[key], sample.layout

    def fit(self, method: Native) -> Result | str:
        """Return the method's result, or why it has none."""
        try:
            return method.compute(*self.ranked(method))
        except NotApplicableError as error:
            return str(error)
