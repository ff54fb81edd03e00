"""Results whose two long tables wait on disk, since a territory's would fill the memory."""

from __future__ import annotations

from typing import Any

import numpy as np

from abm.results.results import Results


class SetAside(Results):
    """`matrix` still gives each probability, but `failure` and `limits` are empty."""

    @classmethod
    def of(cls, results: Results) -> SetAside:
        """The results must be unsaved, since the arrays go into their temporary store."""
        emptied: dict[str, Any] = {}
        for name in ("failure", "limits"):
            table = getattr(results, name)
            for column in table.filter(like="_probability"):
                np.save(results.store.path / column, results.matrix(column))
            emptied[name] = table.iloc[[]].copy()
        return cls(**vars(results) | emptied)

    def matrix(self, column: str) -> np.ndarray:
        return np.load(self.store.path / f"{column}.npy")
