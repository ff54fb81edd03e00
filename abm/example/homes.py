"""Made-up households: who lives behind each meter, and what they own."""

from collections.abc import Iterable

import numpy as np
import pandas as pd
from scipy.special import ndtri

from abm.example.recipe import recipe, stream

OWNED = ("has_garage", "has_air_conditioning", "has_electric_heat", "has_heat_pump", "has_ev")


def draw_homes(meter_ids: Iterable[str], home_type: np.ndarray, *, seed: int) -> pd.DataFrame:
    """Return a row of attributes for each id. A `home_type` of "" is drawn, any other is kept."""
    homes = recipe()["homes"]
    draws = [stream(seed, "home", name).random(2 + len(OWNED)) for name in meter_ids]
    type_draw, income_draw, *owned_draws = np.reshape(draws, (-1, 2 + len(OWNED))).T

    bounds = np.cumsum(list(homes["types"].values()))[:-1]
    drawn = np.array(list(homes["types"]))[np.searchsorted(bounds, type_draw)]
    kind = np.where(home_type == "", drawn, home_type)
    wealth = np.exp(homes["income_usd"]["sd_log"] * ndtri(income_draw))
    income_usd = np.round(homes["income_usd"]["median"] * wealth, -3).clip(min=1000).astype(int)

    year_round = kind == "year_round"
    lived_in = year_round | (kind == "seasonal")
    richer = wealth ** homes["income_effect"]
    chance = {
        "has_garage": richer * (kind != "business"),
        "has_air_conditioning": richer * lived_in,
        "has_electric_heat": year_round,
        "has_heat_pump": richer * year_round,
        "has_ev": richer * year_round,
    }
    owned = {
        name: draw < homes[name] * chance[name]
        for name, draw in zip(OWNED, owned_draws, strict=True)
    }
    owned["has_electric_heat"] &= ~owned["has_heat_pump"]
    return pd.DataFrame({"home_type": kind, "income_usd": income_usd, **owned})
