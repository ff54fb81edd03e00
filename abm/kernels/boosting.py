"""Grow small regression trees on binned inputs, and add up their predictions.

`abm.policies.trees` says what they are for, and is the way to use them.
"""

import numpy as np

from abm.kernels.compiling import inlined, kernel, lean_kernel

MOST_LEAVES, MOST_BINS, FEWEST_ROWS = 12, 127, 60  # the last is for a leaf
ALL_LEAVES = 2**MOST_LEAVES - 1
_LEFTMOST = np.array([max(b & -b, 1).bit_length() - 1 for b in range(ALL_LEAVES + 1)], np.uint8)
_BLOCK_ROWS = 1024
_LEAST_HESSIAN = 1e-3
_GRADIENT, _ROWS, _HESSIAN = range(3)  # what a histogram sums; the last only if it is given
# A leaf's rows lie from `start` to `end`. Its value must stay from `low` to `high`, and the last
# five fields describe its best split.
_LEAF = np.dtype(
    [
        *((name, np.int64) for name in ("start", "end")),
        *((name, float) for name in ("value", "low", "high", "gain", "left", "right")),
        *((name, np.int64) for name in ("input", "bin")),
    ]
)


@kernel
def grow_tree(
    bins: np.ndarray, gradients: np.ndarray, hessians: np.ndarray, rising: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Grow one tree, always splitting the leaf where that lowers the loss most.

    Args:
        bins: Each input's bin, [row, input].
        gradients: The loss's first derivative at each row.
        hessians: Its second derivative, or no values if that is 1 everywhere.
        rising: For each input, whether the prediction must not fall as it grows.

    Returns:
        The splits, as rows of input, last bin on the left, and a bit for each leaf that is not on
            the left. Then the leaves' values from left to right, and each row's value.
    """
    order, spare = np.arange(len(bins)).astype(np.uint32), np.empty(len(bins), np.uint32)
    histograms = np.zeros((MOST_LEAVES, bins.shape[1], MOST_BINS, 2 + (len(hessians) > 0)))
    leaves, splits = np.zeros(MOST_LEAVES, _LEAF), np.zeros((MOST_LEAVES - 1, 4), np.int64)
    leaves[0].end, leaves[0].low, leaves[0].high, count = len(bins), -np.inf, np.inf, 1
    _add_rows(histograms[0], bins, gradients, hessians, order)
    _find_split(leaves[0], histograms[0], rising)
    while count < MOST_LEAVES:
        best = 0
        for i in range(count):
            best = i if leaves[i].gain > leaves[best].gain else best
        left, right = leaves[best], leaves[count]
        if left.gain <= 0:
            break
        middle = left.start + _partition(order[left.start : left.end], spare, bins, left)
        splits[count - 1] = left.input, left.bin, left.start, middle
        right.start, right.end, right.low, right.high = middle, left.end, left.low, left.high
        left.end, left.value, right.value = middle, left.left, left.right
        if rising[left.input]:
            left.high = right.low = (left.value + right.value) / 2
        # Only the smaller half is summed, since the other is what remains.
        left_is_small = left.end - left.start < right.end - right.start
        small = left if left_is_small else right
        _add_rows(histograms[count], bins, gradients, hessians, order[small.start : small.end])
        _take_out(histograms[best].reshape(-1), histograms[count].reshape(-1), left_is_small)
        _find_split(left, histograms[best], rising)
        _find_split(right, histograms[count], rising)
        count += 1
    values, by_row = np.zeros(MOST_LEAVES), np.empty(len(bins))
    spared = np.full(count - 1, ALL_LEAVES)
    for leaf in leaves[:count]:
        place = 0
        for other in leaves[:count]:
            place += other.start < leaf.start
        values[place] = leaf.value
        for row in order[leaf.start : leaf.end]:
            by_row[row] = leaf.value
        for i in range(count - 1):
            spared[i] -= (splits[i, 2] <= leaf.start < splits[i, 3]) << place
    for i in range(count - 1):
        splits[i, 2] = spared[i]
    return splits[: count - 1, :3], values, by_row


@kernel
def _add_rows(
    histogram: np.ndarray,
    bins: np.ndarray,
    gradients: np.ndarray,
    hessians: np.ndarray,
    rows: np.ndarray,
) -> None:
    flat, columns = histogram.reshape(-1), np.uint64(bins.shape[1])
    width = np.uint64(histogram.shape[2])
    for row in rows:
        gradient = float(gradients[row])
        for column in range(columns):
            at = width * (column * np.uint64(MOST_BINS) + bins[row, column])
            flat[at + np.uint64(_GRADIENT)] += gradient
            flat[at + np.uint64(_ROWS)] += 1
    for row in rows[: len(hessians)]:
        for column in range(columns):
            histogram[column, bins[row, column], _HESSIAN] += hessians[row]


@lean_kernel
def _take_out(whole: np.ndarray, part: np.ndarray, swap: bool) -> None:
    for i in range(len(whole)):
        rest = whole[i] - part[i]
        whole[i], part[i] = (part[i], rest) if swap else (rest, part[i])


@lean_kernel
def _partition(rows: np.ndarray, spare: np.ndarray, bins: np.ndarray, leaf: np.record) -> int:
    """Move the rows on the left of a leaf's split to the front, and return how many they are."""
    lefts, rights = 0, 0
    for i in range(len(rows)):
        row = rows[lefts] = spare[rights] = rows[i]
        goes_left = bins[row, leaf.input] <= leaf.bin
        lefts, rights = lefts + goes_left, rights + 1 - goes_left
    for i in range(rights):
        rows[lefts + i] = spare[i]
    return lefts


@lean_kernel
def _find_split(leaf: np.record, histogram: np.ndarray, rising: np.ndarray) -> None:
    """Note on a leaf the split that gains most, or a gain of 0 if none is allowed."""
    gradient, hessian, rows, leaf.gain = 0.0, 0.0, leaf.end - leaf.start, 0.0
    for at in range(MOST_BINS):
        gradient += histogram[0, at, _GRADIENT]
        hessian += histogram[0, at, -1]
    for column in range(len(histogram)):
        left_gradient, left_hessian, left_rows = 0.0, 0.0, 0.0
        for at in range(MOST_BINS - 1):
            if not histogram[column, at, _ROWS]:
                continue
            left_gradient += histogram[column, at, _GRADIENT]
            left_hessian += histogram[column, at, -1]
            left_rows += histogram[column, at, _ROWS]
            right_gradient, right_hessian = gradient - left_gradient, hessian - left_hessian
            if rows - left_rows < FEWEST_ROWS or right_hessian < _LEAST_HESSIAN:
                break
            if left_rows < FEWEST_ROWS or left_hessian < _LEAST_HESSIAN:
                continue
            left = _value(leaf, left_gradient, left_hessian)
            right = _value(leaf, right_gradient, right_hessian)
            gain = gradient * leaf.value - left_gradient * left - right_gradient * right
            if gain > leaf.gain and not (rising[column] and left > right):
                leaf.gain, leaf.left, leaf.right = gain, left, right
                leaf.input, leaf.bin = column, at


@inlined
def _value(leaf: np.record, gradient: float, hessian: float) -> float:
    """Return Newton's step for some of a leaf's rows, within its bounds."""
    return min(max(-gradient / (hessian + 1e-15), leaf.low), leaf.high)


@kernel
def add_leaves(
    total: np.ndarray,
    columns: np.ndarray,
    inputs: np.ndarray,
    thresholds: np.ndarray,
    spared: np.ndarray,
    leaves: np.ndarray,
) -> None:
    """Add each tree's prediction to `total`. `columns` is [input, row].

    Every split is tried on many rows at once, and strikes out the leaves that a row cannot reach.
    A row ends at the leftmost leaf that stays.
    """
    left = np.empty(_BLOCK_ROWS, np.uint32)
    for first in range(0, len(total), _BLOCK_ROWS):
        sums = total[first : first + _BLOCK_ROWS]
        for tree in range(len(leaves)):
            for row in range(len(sums)):
                left[row] = ALL_LEAVES
            for split in range(inputs.shape[1]):
                values = columns[inputs[tree, split], first : first + _BLOCK_ROWS]
                threshold, bits = thresholds[tree, split], spared[tree, split]
                for row in range(len(sums)):
                    left[row] &= bits if values[row] > threshold else np.uint32(ALL_LEAVES)
            for row in range(len(sums)):
                sums[row] += leaves[tree, _LEFTMOST[left[row]]]
