"""Set the model beside measurements, and rewrite the validation page's tables and figures.

    python analysis/validation.py ../shared/data

It also prints the fitted settings, which are those of scenarios/measured.toml.
"""

import argparse
import re
from pathlib import Path

import pandas as pd
from measurements import charging, failures, heat_pumps
from measurements.common import Comparison

DOCS = Path(__file__).parents[1] / "docs"
PAGE = DOCS / "explanation/validation.md"


def compare(data: Path) -> Comparison:
    """Run every comparison on the files under `data`."""
    parts = [heat_pumps.compare(data), charging.compare(data), failures.lifetimes(data)]
    changes = {key: float(value) for part in parts for key, value in part.changes.items()}
    parts.append(failures.rates(data, changes))
    tables = {name: table for part in parts for name, table in part.tables.items()}
    tables["settings"] = pd.DataFrame(
        {"`measured`": {f"`{key}`": f"{value:g}" for key, value in changes.items()}}
    )
    figures = {name: figure for part in parts for name, figure in part.figures.items()}
    return Comparison(changes, tables, figures)


def markdown(table: pd.DataFrame) -> str:
    """Return the table as Markdown. A column has fewer decimals the larger its numbers are."""

    def cells(column: pd.Series) -> pd.Series:
        if not pd.api.types.is_numeric_dtype(column):
            return column
        least, most = column.abs().min(), column.abs().max()
        decimals = 1 if least >= 1 and most >= 5 else 2
        decimals = 0 if most >= 100 or not (column % 1).any() else decimals
        return column.map(lambda value: "" if pd.isna(value) else f"{value:z.{decimals}f}")

    rows = [(table.index.name or "", *table.columns), ("---", *["--:"] * table.shape[1])]
    rows += table.apply(cells).itertuples(name=None)
    text = "".join(f"| {' | '.join(map(str, row))} |\n" for row in rows)
    return re.sub(r"(?<= )-(?=\d)", "−", text)


def filled(page: str, tables: dict[str, pd.DataFrame]) -> str:
    """Return the page with each table written under its comment, `<!-- table: NAME -->`."""
    for name, table in tables.items():
        mark = f"<!-- table: {name} -->\n"
        before, found, after = page.partition(mark)
        if not found:
            raise ValueError(f"the page has no line {mark.strip()}")
        page = before + mark + "\n" + markdown(table) + re.sub(r"\A\n(\|.*\n)+", "", after)
    return page


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", type=Path, nargs="?", default=Path("../shared/data"))
    data = parser.parse_args().data
    if not (data / "validation").is_dir():
        parser.error(f"{data} has no folder 'validation'. The validation page lists its files.")
    changes, tables, figures = compare(data)
    PAGE.write_text(filled(PAGE.read_text(encoding="utf-8"), tables), encoding="utf-8")
    for name, figure in figures.items():
        figure.savefig(DOCS / f"images/validation-{name}.png", dpi=110)
    print(*(f"{key} = {value:g}" for key, value in changes.items()), sep="\n")


if __name__ == "__main__":
    main()
