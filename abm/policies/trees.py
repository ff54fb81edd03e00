"""Predict from scikit-learn's boosted trees many times faster, and with the same numbers.

The library walks each tree for each row. Our trees are small, so here every split is tried on many
rows at once, and strikes out leaves that a row cannot reach. A row ends at the leftmost that stays.
"""

from __future__ import annotations

from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from abm.kernels.compiling import kernel

MOST_LEAVES = 12
_ALL_LEAVES = 2**MOST_LEAVES - 1
_LEFTMOST = np.array([max(b & -b, 1).bit_length() - 1 for b in range(_ALL_LEAVES + 1)], np.uint8)
_BLOCK_ROWS, _CHECKED_ROWS = 1024, 2000


class Trees(NamedTuple):
    """A split strikes out its left leaves where its input is over its threshold.

    Attributes:
        inputs, thresholds, spared: [tree, split]. `spared` has a bit for each leaf that remains.
        leaves: [tree, leaf], from left to right.
        logarithmic: Whether the trees add up to the logarithm of the prediction.
    """

    inputs: np.ndarray
    thresholds: np.ndarray
    spared: np.ndarray
    leaves: np.ndarray
    baseline: float
    logarithmic: bool

    def predict(self, matrix: np.ndarray) -> np.ndarray:
        """`matrix` is [row, input], in float32 and with no NaN. By columns it needs no copy."""
        total = np.full(len(matrix), self.baseline)
        _add_leaves(total, np.ascontiguousarray(matrix.T), *self[:4])
        return np.exp(total) if self.logarithmic else total


def quickened(regression: Any, matrix: np.ndarray) -> Any:
    """`Trees` in place of a regression that was fitted to `matrix`, if they are seen to agree.

    The library does not publish its trees' layout, so another version may be left as it is.
    """
    with suppress(AttributeError, IndexError, KeyError, TypeError, ValueError):
        trees, rows = _copied(regression), matrix[:: len(matrix) // _CHECKED_ROWS + 1]
        if np.allclose(trees.predict(rows), regression.predict(rows), rtol=1e-12, atol=0):
            return trees
    return regression


def _copied(regression: Any) -> Trees:
    fitted = vars(regression)
    shape = len(fitted["_predictors"]), MOST_LEAVES - 1
    inputs, exact = np.zeros(shape, np.int64), np.full(shape, np.inf)
    spared, leaves = np.full(shape, _ALL_LEAVES, np.uint32), np.zeros((shape[0], MOST_LEAVES))

    def walk(tree: int, nodes: np.ndarray, place: int, first: int) -> int:
        """Number the leaves under a node from `first`, and return the next number."""
        node = nodes[place]
        if node["is_leaf"]:
            leaves[tree, first] = node["value"]
            return first + 1
        middle = walk(tree, nodes, node["left"], first)
        at = tree, middle - 1  # a split lies between each two neighbouring leaves
        inputs[at], exact[at] = node["feature_idx"], node["num_threshold"]
        spared[at] = _ALL_LEAVES - (2**middle - 2**first)
        return walk(tree, nodes, node["right"], middle)

    for tree, [predictor] in enumerate(fitted["_predictors"]):
        walk(tree, predictor.nodes, 0, 0)
    # Rounded down, a threshold parts float32 inputs just as it did.
    near = exact.astype(np.float32)
    thresholds = np.where(near > exact, np.nextafter(near, np.float32(-np.inf)), near)
    baseline = fitted["_baseline_prediction"].item()
    return Trees(inputs, thresholds, spared, leaves, baseline, regression.loss == "poisson")


@kernel
def _add_leaves(
    total: np.ndarray,
    columns: np.ndarray,
    inputs: np.ndarray,
    thresholds: np.ndarray,
    spared: np.ndarray,
    leaves: np.ndarray,
) -> None:
    left = np.empty(_BLOCK_ROWS, np.uint32)
    for first in range(0, len(total), _BLOCK_ROWS):
        sums = total[first : first + _BLOCK_ROWS]
        for tree in range(len(leaves)):
            for row in range(len(sums)):
                left[row] = _ALL_LEAVES
            for split in range(inputs.shape[1]):
                values = columns[inputs[tree, split], first : first + _BLOCK_ROWS]
                threshold, bits = thresholds[tree, split], spared[tree, split]
                for row in range(len(sums)):
                    left[row] &= bits if values[row] > threshold else np.uint32(_ALL_LEAVES)
            for row in range(len(sums)):
                sums[row] += leaves[tree, _LEFTMOST[left[row]]]
