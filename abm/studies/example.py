"""Write the synthetic feeder out as a template."""

from pathlib import Path

from abm.bundled import bundled
from abm.errors import InputError
from abm.example.generate import example_feeder
from abm.feeder.feeder import Feeder
from abm.reading.export import check_free, write_feeder


def write_example(
    folder: str | Path, *, seed: int | None = None, transformers: int | None = None
) -> Feeder:
    """Write the example as a feeder folder, with a README. No file is ever overwritten."""
    readme = Path(folder) / "README.md"
    check_free(readme.parent)
    if readme.exists() or readme.is_symlink():
        raise InputError(f"{readme} is already there. Choose a new or empty folder.")
    feeder = example_feeder(seed=seed, transformers=transformers)
    template = (bundled("data") / "example_readme.md").read_text(encoding="utf-8")
    write_feeder(feeder, folder)
    with readme.open("x", encoding="utf-8") as file:
        file.write(template.format(**feeder.source["example"]))
    return feeder
