import runpy
from pathlib import Path

import pytest
from PIL import Image

SCRIPT = Path(__file__).parents[2] / "analysis" / "paper.py"


@pytest.mark.slow
def test_the_quick_run_draws_every_figure_and_judges_every_claim(tmp_path):
    runpy.run_path(SCRIPT)["main"](["--quick", "--workers", "1", "--out", str(tmp_path)])
    for name in ("risk", "capacity", "schedule", "realizations", "adoption", "map"):
        with Image.open(tmp_path / f"{name}.png") as image:
            assert len(image.getcolors()) > 10
    rows = (tmp_path / "claims.md").read_text(encoding="utf-8").splitlines()[2:]
    assert {row.split("|")[-2].strip() for row in rows} == {"agrees", "**differs**"}
    assert len(rows) == 18
