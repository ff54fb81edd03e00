"""Report where a technology's adoption curve starts far from the feeder's recorded share."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

from abm.feeder.findings import Finding
from abm.scenario import Scenario
from abm.scenario.outlooks import hand_set_curves, hand_set_share, outlook

# A curve is far above the feeder if it is so by both this share of meters and this factor.
_FAR_SHARE, _FAR_FACTOR = 0.02, 1.5
_FEW_OWNERS = 10


def start_findings(
    scenario: Scenario, owners: Mapping[str, int], meters: int, feeders: int
) -> Iterator[Finding]:
    """Yield the findings. `owners` has the number of meters recorded to have each technology."""
    year = scenario.start_year - 1
    for name, curve in hand_set_curves(scenario).items():
        recorded, target = (
            owners.get(name, 0) / max(meters, 1),
            hand_set_share(scenario, name, year),
        )
        far = target > max(recorded + _FAR_SHARE, recorded * _FAR_FACTOR)
        if far and name not in scenario.adoption.start_shares:
            # The paper counts only the curve's growth, so under its shares this is no mistake.
            usual = type(curve).model_fields["share_now"].default
            yield Finding(
                "read" if curve.share_now == usual else "warning",
                "curve_above_feeder",
                f"The {name} curve stands at {target:.1%} of meters in {year}, but the feeder "
                f"records {recorded:.1%}. The run starts from {recorded:.1%} and gains only the "
                f"curve's growth. To start on the curve, set adoption.start_shares.{name} = "
                f"{target:.3g}, or mark the owners in a column has_{name} of meters.csv.",
            )
    for name in scenario.adoption.fitted:
        fit = outlook(scenario, name)
        assert fit is not None
        recorded, start = owners.get(name, 0) / max(meters, 1), fit.share_in(year)
        said = f"The {name} share was {fit.share:.1%} in {fit.year}."
        if fit.year != year:
            way = "forward" if fit.year < year else "back"
            said += f" Carried {way} along the fitted curve, it is about {start:.1%} in {year}."
        said += " The fit takes the place of share_now and midpoint_year."
        yield Finding("read", "fitted_start", said)
        if recorded > max(start + _FAR_SHARE, start * _FAR_FACTOR):
            yield Finding(
                "warning",
                "feeder_above_fit",
                f"The feeder records {name} at {recorded:.1%} of meters, far above the fit's "
                f"{start:.1%} for {year}. The run starts from the feeder's. Fit shares from a "
                "place more like it.",
            )
        if fit.bass and max(start, recorded) * meters / feeders < _FEW_OWNERS:
            yield Finding(
                "warning",
                "few_to_copy",
                f"Under Bass diffusion homes copy their own feeder, which starts with under "
                f"{_FEW_OWNERS} {name} owners. Chance will spread the futures wider than the fit's "
                "interval, and may stall some. A logistic fit avoids that.",
            )
