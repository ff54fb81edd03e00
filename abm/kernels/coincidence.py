"""The coincident peak on each line of a radial feeder, by summing loads up the tree once."""

import numpy as np

from abm.kernels.compiling import lean_kernel
from abm.kernels.peaks import extremes_kw

# A step is (action, slot, argument). It acts on the sum in its slot, and the argument is the
# transformer whose load is taken, or the place at which the peak is noted.
START, ADD, MERGE_NEXT, NOTE = range(4)


@lean_kernel
def sum_up(steps: np.ndarray, load_kw: np.ndarray, sums: np.ndarray, peak_kw: np.ndarray) -> None:
    """Carry out `steps`, and fill `peak_kw` with each noted sum's peak in either direction.

    `load_kw` is [transformer, hour]. `sums` is [slot, hour], and is working memory.
    """
    for step in range(len(steps)):
        action, slot, argument = steps[step, 0], steps[step, 1], steps[step, 2]
        total = sums[slot]
        if action == START:
            load = load_kw[argument]
            for i in range(len(total)):
                total[i] = load[i]
        elif action == NOTE:
            peak_kw[argument] = extremes_kw(total, 0, len(total))[1]
        else:
            load = load_kw[argument] if action == ADD else sums[slot + 1]
            for i in range(len(total)):
                total[i] += load[i]
