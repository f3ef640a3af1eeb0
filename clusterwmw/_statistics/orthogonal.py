"""An orthonormal basis for long lines, found in pieces so that they are never copied whole."""

import numpy as np
from scipy import linalg

from clusterwmw._typing import Floats, Mask

_RANK_TOLERANCE = 1e-8
_AT_ONCE = 2**18  # entries


def independent_lines(lines: Floats) -> tuple[Floats, Mask]:
    """Take the lines in order, and mark each that adds rank to those before it.

    Also return the lower triangle that makes the marked lines of an orthonormal basis.
    """
    # R has the lines' inner products, without the loss of digits that a Gram matrix brings.
    short = np.empty((len(lines), 0))
    for piece in _pieces(lines):
        short = np.transpose(np.linalg.qr(np.hstack((short, lines[:, piece])).T, mode="r"))
    basis, used, rank = np.zeros(short.shape), np.zeros(len(short), dtype=bool), 0
    for number, line in enumerate(short):
        rest, earlier = line, basis[:rank]
        for _ in range(2):  # the second pass removes the rounding error of the first
            rest = rest - (earlier @ rest) @ earlier
        if (length := np.linalg.norm(rest)) > _RANK_TOLERANCE * np.linalg.norm(line):
            basis[rank], used[number], rank = rest / length, True, rank + 1
    return np.tril(short[used] @ basis[:rank].T), used


def orthonormalise(lines: Floats, triangle: Floats, used: Mask) -> Floats:
    """Overwrite the first lines with the basis that `independent_lines` found, and return it."""
    basis = lines[: len(triangle)]
    if len(basis):
        for piece in _pieces(lines):
            basis[:, piece] = linalg.solve_triangular(triangle, lines[used, piece], lower=True)
    return basis


def _pieces(lines: Floats) -> list[slice]:
    step = max(_AT_ONCE // len(lines), 8 * len(lines))  # each must outweigh the triangle
    return [slice(start, start + step) for start in range(0, lines.shape[1], step)]
