"""Gradient-boosted trees, the regression behind the adaptive policy.

The method is that of scikit-learn's `HistGradientBoostingRegressor`, and a test holds the two
equal. Learning makes scores of small fits and millions of predictions. That library
takes three times as long for a fit, and twenty times as long to predict.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from abm.kernels.boosting import ALL_LEAVES, MOST_BINS, MOST_LEAVES, add_leaves, grow_tree

LEARNING_RATE = 0.2
# An edge is often a value that many rows share, such as one unit's measured peak. The agents work
# that out with other rounding than stored futures do, and it must fall on the same side for both.
_SLACK = 4e-6


class Trees(NamedTuple):
    """A fitted regression. A split rules out its left leaves where its input is over its threshold.

    Attributes:
        inputs, thresholds, spared: [tree, split]. `spared` has a bit for each leaf that remains.
        leaves: [tree, leaf], from left to right.
        baseline: What the leaves are added to.
        logarithmic: Whether they add up to the logarithm of the prediction.
    """

    inputs: np.ndarray
    thresholds: np.ndarray
    spared: np.ndarray
    leaves: np.ndarray
    baseline: float
    logarithmic: bool

    def predict(self, matrix: np.ndarray) -> np.ndarray:
        """Predict for each row. `matrix` is [row, input], in float32 and with no NaN."""
        total, columns = np.full(len(matrix), self.baseline), np.ascontiguousarray(matrix.T)
        add_leaves(total, columns, self.inputs, self.thresholds, self.spared, self.leaves)
        return np.exp(total) if self.logarithmic else total


class BinnedInputs(NamedTuple):
    """Rows to fit to, with each input sorted into bins of about equal counts.

    Attributes:
        bins: [row, input].
        edges: [input, bin], the highest value in each bin.
        rising: For each input, whether a prediction must not fall as it grows.
    """

    bins: np.ndarray
    edges: np.ndarray
    rising: np.ndarray

    @classmethod
    def of(cls, matrix: np.ndarray, rising: Sequence[int]) -> BinnedInputs:
        """Bin a matrix of float32, [row, input]."""
        bins, edges = np.empty(matrix.shape, np.uint8), np.full((len(rising), MOST_BINS), np.inf)
        for column, values in enumerate(matrix.T):
            exact = _edges(np.sort(values).astype(float))
            # Rounded down, an edge parts float32 values just as it did.
            near = exact.astype(np.float32)
            own = np.where(near > exact, np.nextafter(near, np.float32(-np.inf)), near)
            edges[column, : len(own)], bins[:, column] = own, np.searchsorted(own, values)
        return cls(bins, edges.astype(np.float32), np.array(rising, bool))

    def fit(self, target: np.ndarray, trees: int, *, poisson: bool = False) -> Trees:
        """Fit so many trees by least squares, or with Poisson's loss for a target above 0."""
        shape = trees, MOST_LEAVES - 1
        inputs, thresholds = np.zeros(shape, np.int64), np.full(shape, np.inf, np.float32)
        spared, leaves = np.full(shape, ALL_LEAVES, np.uint32), np.zeros((trees, MOST_LEAVES))
        baseline = float(np.log(target.mean()) if poisson else target.mean())
        total = np.full(len(target), baseline)
        for tree in range(trees):
            predicted = np.exp(total) if poisson else total
            hessians = (predicted if poisson else predicted[:0]).astype(np.float32)
            gradients = (predicted - target).astype(np.float32)
            splits, values, by_row = grow_tree(self.bins, gradients, hessians, self.rising)
            column, last_bin, bits = splits.T
            edges, made = self.edges[column, last_bin], (tree, slice(len(splits)))
            inputs[made], spared[made] = column, bits
            thresholds[made] = edges + _SLACK * np.maximum(np.abs(edges), 1)
            leaves[tree] = LEARNING_RATE * values
            total += LEARNING_RATE * by_row
        return Trees(inputs, thresholds, spared, leaves, baseline, poisson)


def _edges(ordered: np.ndarray) -> np.ndarray:
    distinct = ordered[np.diff(ordered, prepend=-np.inf) > 0]
    if len(distinct) <= MOST_BINS:
        return (distinct[:-1] + distinct[1:]) / 2
    places = len(ordered) * (np.linspace(0, 100, MOST_BINS + 1)[1:-1] / 100)
    return np.unique(ordered[np.ceil(places).astype(int) - 1] + ordered[places.astype(int)]) / 2
