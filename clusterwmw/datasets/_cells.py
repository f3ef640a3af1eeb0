"""Simulated single-cell counts, with known markers and known changes."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from clusterwmw._data.parameters import BOOLEAN, POSITIVE, as_generator, integer
from clusterwmw._typing import Floats, Seed

_TYPES = np.array(["B", "NK", "T"])
_MARKERS_PER_TYPE = 10
_N_MARKERS = _MARKERS_PER_TYPE * len(_TYPES)


class CellData(NamedTuple):
    """Counts by cell and gene, and a table that describes each axis."""

    counts: pd.DataFrame
    cells: pd.DataFrame
    genes: pd.DataFrame


def make_cells(
    n_donors: int = 12,
    *,
    n_genes: int = 1000,
    n_changed: int = 100,
    paired: bool = False,
    depth: float = 1.0,
    random_state: Seed = None,
) -> CellData:
    """Simulate single-cell counts of B, NK and T cells from control and treated samples.

    A sample has 50 to 150 cells of each type. Every gene's level varies between donors and
    between samples, and every cell's sequencing depth varies. Each type has ten marker genes,
    which are four times as high in it. The treatment changes other genes, and only in T cells.

    Parameters
    ----------
    n_donors : int, default=12
        The number of donors in all.
    n_genes : int, default=1000
        The number of genes, at least 30 more than `n_changed`.
    n_changed : int, default=100
        The number of genes that the treatment changes. It doubles and halves them in turn.
    paired : bool, default=False
        If true, each donor gives a control sample and a treated one. If false, each gives one
        sample, and every second donor is treated.
    depth : float, default=1.0
        How many times as deeply the treated samples are sequenced.
    random_state : int, Generator or RandomState, optional
        Makes the draw repeatable.

    Returns
    -------
    counts : pandas.DataFrame
        Raw counts, with a row for each cell and a column for each gene.
    cells : pandas.DataFrame
        A row for each cell: ``donor``, ``condition`` ("control" or "treated") and ``cell_type``.
    genes : pandas.DataFrame
        A row for each gene, with the truth: ``marker_of`` is its cell type or "none", and
        ``fold`` is the factor by which the treatment changes it in T cells.

    See Also
    --------
    make_replicates : One measurement on each cell.
    clusterwmw.screen : Compare the groups on every gene.

    Examples
    --------
    >>> import clusterwmw as cw
    >>> counts, cells, genes = cw.datasets.make_cells(4, n_genes=200, random_state=0)
    >>> counts.shape == (len(cells), len(genes))
    True
    >>> int((genes.fold != 1).sum())
    100
    """
    integer(2).check("n_donors", n_donors)
    integer(0).check("n_changed", n_changed)
    integer(_N_MARKERS).check("n_genes", n_genes)
    BOOLEAN.check("paired", paired)
    POSITIVE.check("depth", depth)
    if n_changed > n_genes - _N_MARKERS:
        raise ValueError(
            f"`n_changed` must be at most {n_genes - _N_MARKERS}, since {_N_MARKERS} of the "
            f"{n_genes} genes are markers; received {n_changed}."
        )
    rng = as_generator(random_state)
    genes = _genes(n_genes, n_changed)

    n_samples = 2 * n_donors if paired else n_donors
    sizes = rng.integers(50, 151, n_samples * len(_TYPES))
    sample, kind = np.divmod(np.arange(len(sizes)).repeat(sizes), len(_TYPES))
    donor = sample // 2 if paired else sample
    treated, cell_type = sample % 2 == 1, _TYPES[kind]

    rate: Floats = rng.lognormal(-1.5, 1, n_genes) * rng.lognormal(0, 0.4, (len(sample), 1))
    rate *= rng.lognormal(0, 0.15, (n_donors, n_genes))[donor]
    rate *= rng.lognormal(0, 0.15, (n_samples, n_genes))[sample]
    rate[cell_type[:, np.newaxis] == genes.marker_of.to_numpy(str)] *= 4
    rate[treated & (cell_type == "T")] *= genes.fold.to_numpy()
    rate[treated] *= depth
    cells = {
        "donor": donor + 1,
        "condition": np.where(treated, "treated", "control"),
        "cell_type": cell_type,
    }
    counts = pd.DataFrame(rng.poisson(rate), columns=genes.index.rename(None))
    return CellData(counts, pd.DataFrame(cells), genes)


def _genes(n_genes: int, n_changed: int) -> pd.DataFrame:
    """Return the truth: the markers come first, and then the genes that change."""
    marker_of = [*_TYPES.repeat(_MARKERS_PER_TYPE).tolist(), *["none"] * (n_genes - _N_MARKERS)]
    fold = np.ones(n_genes)
    fold[_N_MARKERS : _N_MARKERS + n_changed] = np.resize([2, 0.5], n_changed)
    names = pd.Index([f"g{number}" for number in range(1, n_genes + 1)], name="gene")
    return pd.DataFrame({"marker_of": marker_of, "fold": fold}, index=names)
