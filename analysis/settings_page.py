"""Rewrite the settings table in docs/reference/scenarios.md from the source. A test checks it."""

import json
from pathlib import Path
from typing import get_args

import abm
from abm.scenario.section import Section, fields

PAGE = Path(__file__).parents[1] / "docs/reference/scenarios.md"
HEADING = "## Every setting\n"
SIGNS = {"ge": "≥", "gt": ">", "le": "≤", "lt": "<"}


def table() -> str:
    rows = ["| Key | Default | Limits | Meaning |", "|---|---|---|---|"]
    for key, field in fields(abm.Scenario):
        kinds = (field.annotation, *get_args(field.annotation))
        is_table = any(isinstance(kind, type) and issubclass(kind, Section) for kind in kinds)
        if is_table or key.startswith(("plan.", "rules.")):
            continue
        limits = [
            f"{sign} {getattr(limit, name):g}"
            for limit in field.metadata
            for name, sign in SIGNS.items()
            if hasattr(limit, name)
        ]
        limits += [f"`{choice}`" for choice in kinds if isinstance(choice, str)]
        default = json.dumps(field.default)
        rows.append(f"| `{key}` | `{default}` | {', '.join(limits)} | {field.description} |")
    return "\n".join(rows)


def page() -> str:
    return f"{PAGE.read_text(encoding='utf-8').partition(HEADING)[0]}{HEADING}\n{table()}\n"


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
