"""Simulated experiments for the examples, as tables with named columns and a known answer."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit

from clusterwmw._data.parameters import BOOLEAN, FINITE, POSITIVE, as_generator, integer, number
from clusterwmw._typing import Floats, Seed

_LIFT = number(lambda value: -1 <= value <= 1, "a number from -1 to 1, such as 0.15 for 15%")

_CELL_TYPES = np.array(["B", "NK", "T"])
_MARKERS_PER_TYPE = 10
_N_MARKERS = _MARKERS_PER_TYPE * len(_CELL_TYPES)


def make_trial(
    n_patients: int = 90, *, shift: float = -0.5, randomised: bool = True, random_state: Seed = None
) -> pd.DataFrame:
    """Simulate a dental trial in three centres, with two to eight teeth of each patient.

    The depth of the gum pocket at each tooth is measured before and after treatment. Centres and
    patients differ in their usual depth, and patients differ in how it changes.

    Parameters
    ----------
    n_patients : int, default=90
        The number of patients in all, at least 6.
    shift : float, default=-0.5
        The millimetres that the treatment adds to every depth.
    randomised : bool, default=True
        If true, every second patient is treated, whatever their depths. If false, the log odds of
        being treated are the patient's mean baseline less 6, so the treated start out worse.
    random_state : int, Generator or RandomState, optional
        Makes the draw repeatable.

    Returns
    -------
    pandas.DataFrame
        A row for each tooth: ``patient``, ``centre`` ("A", "B" or "C"), ``arm`` ("control" or
        "treated"), and the depth in millimetres before (``baseline``) and after (``depth``).

    See Also
    --------
    make_replicates : An experiment in which every cluster holds both groups.

    Examples
    --------
    >>> import clusterwmw as cw
    >>> teeth = cw.datasets.make_trial(random_state=0)
    >>> teeth.groupby("arm").patient.nunique().to_dict()
    {'control': 45, 'treated': 45}
    """
    integer(6).check("n_patients", n_patients)
    FINITE.check("shift", shift)
    BOOLEAN.check("randomised", randomised)
    rng = as_generator(random_state)
    sizes = rng.integers(2, 9, n_patients)
    patient = np.arange(n_patients).repeat(sizes)
    centre = 3 * patient // n_patients
    usual_depth = 5.5 + centre / 2 + rng.normal(0, 0.8, n_patients)[patient]
    baseline = (usual_depth + rng.normal(0, 0.6, len(patient))).round(1)
    change = rng.normal(0, 0.4, n_patients)[patient] + rng.normal(0, 0.4, len(patient))
    if randomised:
        # The patients are drawn independently, so alternating among them is a random split.
        treated = patient % 2 == 1
    else:
        severity = np.bincount(patient, baseline) / sizes
        treated = (rng.random(n_patients) < expit(severity - 6))[patient]
    return pd.DataFrame(
        {
            "patient": patient + 1,
            "centre": np.array(["A", "B", "C"])[centre],
            "arm": np.where(treated, "treated", "control"),
            "baseline": baseline,
            "depth": (baseline + change + shift * treated).round(1),
        }
    )


def make_replicates(
    n_replicates: int = 6, *, shift: float = 3.0, random_state: Seed = None
) -> pd.DataFrame:
    """Simulate biological replicates, each with a control dish and a treated dish of cells.

    A dish has 30 to 60 cells, whose speeds average 40 micrometres an hour without treatment. The
    standard deviations are 6 between replicates, 1 between the dishes of a replicate and 5
    between the cells of a dish. No cell is measured twice.

    Parameters
    ----------
    n_replicates : int, default=6
        The number of replicates.
    shift : float, default=3.0
        What the treatment adds to every speed.
    random_state : int, Generator or RandomState, optional
        Makes the draw repeatable.

    Returns
    -------
    pandas.DataFrame
        A row for each cell: ``replicate``, ``condition`` ("control" or "treated") and ``speed``.

    See Also
    --------
    make_cells : Many genes measured on each cell.

    Examples
    --------
    >>> import clusterwmw as cw
    >>> cells = cw.datasets.make_replicates(4, random_state=0)
    >>> cells.groupby("condition").replicate.nunique().to_dict()
    {'control': 4, 'treated': 4}
    """
    integer(1).check("n_replicates", n_replicates)
    FINITE.check("shift", shift)
    rng = as_generator(random_state)
    dish = np.arange(2 * n_replicates).repeat(rng.integers(30, 61, 2 * n_replicates))
    replicate, treated = np.divmod(dish, 2)
    replicate_mean = rng.normal(40, 6, n_replicates)[replicate]
    dish_mean = replicate_mean + rng.normal(0, 1, 2 * n_replicates)[dish]
    return pd.DataFrame(
        {
            "replicate": replicate + 1,
            "condition": np.where(treated, "treated", "control"),
            "speed": rng.normal(dish_mean + shift * treated, 5).round(1),
        }
    )


def make_ab_test(
    n_users: int = 20_000, *, lift: float = 0.15, random_state: Seed = None
) -> pd.DataFrame:
    """Simulate the sessions of an online shop, whose revenue is mostly zero.

    Half of the users get a new design. A user has four sessions on average, in either arm, and a
    chance of buying that is their own and averages 10% in the control arm. The amounts are
    lognormal.

    Parameters
    ----------
    n_users : int, default=20000
        The number of users in both arms together.
    lift : float, default=0.15
        The share by which the new design raises every user's chance of buying, and so the mean
        revenue. It lies from -1 to 1.
    random_state : int, Generator or RandomState, optional
        Makes the draw repeatable.

    Returns
    -------
    pandas.DataFrame
        A row for each session: ``user``, ``arm`` ("control" or "new"), ``last_month`` (what the
        user spent before the test) and ``revenue``.

    See Also
    --------
    make_heavy_users : A test in which heavy users and light users disagree.

    Examples
    --------
    >>> import clusterwmw as cw
    >>> sessions = cw.datasets.make_ab_test(random_state=0)
    >>> print(f"{sessions.revenue.eq(0).mean():.0%} of the sessions bring nothing")
    89% of the sessions bring nothing
    """
    integer(2).check("n_users", n_users)
    _LIFT.check("lift", lift)
    rng = as_generator(random_state)
    user = np.arange(n_users).repeat(rng.geometric(0.25, n_users))
    new = user % 2
    # A user's chance of buying is at most ½, so that any lift leaves a probability.
    chance = rng.beta(0.5, 2, n_users) / 2
    buys = rng.random(len(user)) < chance[user] * (1 + lift * new)
    last_month = rng.binomial(30, chance) * rng.lognormal(3, 0.3, n_users)
    return pd.DataFrame(
        {
            "user": user + 1,
            "arm": np.where(new, "new", "control"),
            "last_month": last_month[user].round(2),
            "revenue": (buys * rng.lognormal(3, 1, len(user))).round(2),
        }
    )


def make_heavy_users(n_users: int = 3000, *, random_state: Seed = None) -> pd.DataFrame:
    """Simulate a redesign that most users like a little, and that the heavy users dislike.

    One user in twenty is heavy, with 121 sessions on average where the others have 3. Half of the
    users get the redesign. It adds 0.25 to the scores of a light user and takes 0.7 from those of
    a heavy one, so the typical user gains while the typical session loses. Scores have standard
    deviations of 0.5 between users and 1 between the sessions of a user.

    Parameters
    ----------
    n_users : int, default=3000
        The number of users in both arms together.
    random_state : int, Generator or RandomState, optional
        Makes the draw repeatable.

    Returns
    -------
    pandas.DataFrame
        A row for each session: ``user``, ``arm`` ("control" or "redesign") and ``score``.

    See Also
    --------
    make_informative_clusters : The paper's design in which size decides the outcome.

    Examples
    --------
    >>> import clusterwmw as cw
    >>> sessions = cw.datasets.make_heavy_users(random_state=0)
    >>> fit = cw.InformativeSizeTest().fit("score", "arm", "user", data=sessions)
    >>> fit.pvalue_ < 0.001
    True
    """
    integer(2).check("n_users", n_users)
    rng = as_generator(random_state)
    heavy = rng.random(n_users) < 0.05
    redesign = np.arange(n_users) % 2
    user_mean = rng.normal(5, 0.5, n_users) + redesign * np.where(heavy, -0.7, 0.25)
    user = np.arange(n_users).repeat(1 + rng.poisson(np.where(heavy, 120, 2)))
    return pd.DataFrame(
        {
            "user": user + 1,
            "arm": np.where(redesign[user], "redesign", "control"),
            "score": rng.normal(user_mean[user]).round(1),
        }
    )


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
    sizes = rng.integers(50, 151, n_samples * len(_CELL_TYPES))
    sample, type_code = np.divmod(np.arange(len(sizes)).repeat(sizes), len(_CELL_TYPES))
    donor = sample // 2 if paired else sample
    treated = sample % 2 == 1
    cell_type = _CELL_TYPES[type_code]

    gene_mean = rng.lognormal(-1.5, 1, n_genes)
    cell_depth = rng.lognormal(0, 0.4, (len(sample), 1))
    rate: Floats = gene_mean * cell_depth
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
    marker_of = _CELL_TYPES.repeat(_MARKERS_PER_TYPE).tolist() + ["none"] * (n_genes - _N_MARKERS)
    fold = np.ones(n_genes)
    fold[_N_MARKERS : _N_MARKERS + n_changed] = np.resize([2, 0.5], n_changed)
    names = pd.Index([f"g{number}" for number in range(1, n_genes + 1)], name="gene")
    return pd.DataFrame({"marker_of": marker_of, "fold": fold}, index=names)
