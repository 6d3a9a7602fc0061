"""The cheapest plan with any number of burns on a time grid, in a linear model.

To minimise sum |u_j| subject to sum A_j u_j = b is a cone program. Its dual, to maximise b.y
subject to |A_j' y| <= 1 (Lawden's primer vector), has six unknowns whatever the grid, and any
feasible y bounds the cost from below (Neustadt 1964). It is solved by a logarithmic barrier.
"""

import numpy as np
from scipy.optimize import nnls

_GAP = 1e-7  # of the cost: the barrier's last weight
_NEWTON_STEPS = 60
_MOST_NODES, _FIRST_NODES = 2000, 400  # a longer grid than the first is thinned to the second
_EXCHANGES = 6


def whiten(influences: np.ndarray) -> np.ndarray:
    """The matrix S that whitens influences A (nodes, rows, 3): the mean of S A A' S' is I."""
    _, triangle = np.linalg.qr(np.concatenate(influences.mT) / np.sqrt(len(influences)))
    return np.linalg.inv(triangle.T)


def primer(influences: np.ndarray, gap: np.ndarray) -> tuple[float, np.ndarray]:
    """A lower bound (m/s) on the cost of closing a gap (rows,), and the primers (nodes, 3)."""
    scaling = whiten(influences)
    influences, gap = scaling @ influences, scaling @ gap
    if not gap.any():
        return 0.0, np.zeros((len(influences), 3))
    rows = np.concatenate(influences.mT)
    dual = _dual(rows, gap)
    primers = (rows @ dual).reshape(-1, 3)
    longest = np.linalg.norm(primers, axis=1).max()
    return float(gap @ dual / longest), primers / longest


def lower_bound(influences: np.ndarray, gap: np.ndarray) -> float:
    """That bound alone. On a long grid it is found by an exchange method.

    The dual is solved on a few nodes, and those at which its primer peaks above one are added.
    Scaled to be feasible at every node, any round's dual gives a true bound.
    """
    if len(influences) <= _MOST_NODES or not gap.any():
        return primer(influences, gap)[0]
    scaling = whiten(influences)
    blocks, gap = (scaling @ influences).mT, scaling @ gap
    chosen = np.zeros(len(blocks), bool)
    chosen[np.linspace(0, len(blocks) - 1, _FIRST_NODES).astype(int)] = True
    for _ in range(_EXCHANGES):
        dual = _dual(blocks[chosen].reshape(-1, len(gap)), gap)
        lengths = np.linalg.norm(blocks @ dual, axis=1)
        if lengths.max() < 1 + 10 * _GAP:
            break
        sides = np.pad(lengths, 1)
        peaks = (lengths > 1) & (lengths >= sides[:-2]) & (lengths >= sides[2:])
        chosen |= np.convolve(peaks, np.ones(5), "same") > 0
    return float(gap @ dual / lengths.max())


def _dual(rows: np.ndarray, gap: np.ndarray) -> np.ndarray:
    """y, where `rows` (3 nodes, size) stacks the whitened A_j'."""
    wanted, dual, weight = gap / np.linalg.norm(gap), np.zeros(len(gap)), 3 / len(rows)
    while weight > _GAP * max(wanted @ dual, 1e-3):
        weight /= 5
        dual = _centre(rows, wanted / weight, dual)
    return dual


def _centre(rows: np.ndarray, c: np.ndarray, dual: np.ndarray) -> np.ndarray:
    """Maximise c.y + sum log(1 - |primer|^2) by damped Newton steps, which stay feasible."""
    blocks = rows.reshape(-1, 3, len(dual))
    for _ in range(_NEWTON_STEPS):
        primers = blocks @ dual
        room = 1 - np.einsum("ni,ni->n", primers, primers)
        partials = np.einsum("ni,nij->nj", primers, blocks) * (2 / room)[:, None]
        hessian = (rows.T * np.repeat(2 / room, 3)) @ rows + partials.T @ partials
        gradient = c - partials.sum(axis=0)
        step = np.linalg.lstsq(hessian, gradient, rcond=1e-15)[0]
        if (decrement := gradient @ step) < 1e-2:
            break
        moves, length = blocks @ step, 1.0
        while length > 1 / (1 + np.sqrt(decrement)):  # the length that is always safe
            left = 1 - ((primers + length * moves) ** 2).sum(axis=1)
            if (left > 0.1 * room).all() and length * c @ step + np.log(left / room).sum() > 0:
                break
            length /= 2
        dual = dual + length * step
    return dual


def sparse_burns(influences: np.ndarray, gap: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The nodes and impulses (burns, 3) of a cheapest plan, which needs at most six burns."""
    _, primers = primer(influences, gap)
    nodes = np.flatnonzero(np.linalg.norm(primers, axis=1) > 1 - 1e-4)
    if not len(nodes):
        return nodes, np.zeros((0, 3))
    scaling = whiten(influences)
    effects = scaling @ np.einsum("nij,nj->in", influences[nodes], primers[nodes])
    sizes, _ = nnls(effects, scaling @ gap)
    return nodes[sizes > 0], (primers[nodes] * sizes[:, None])[sizes > 0]
