"""Write an explanation's page and figure, replacing nothing but an untouched earlier pair."""

from __future__ import annotations

import hashlib
import itertools
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from abm.errors import InputError
from abm.report import evidence_figures, evidence_text, explanation_figures, explanation_text
from abm.report.canvas import axes_png
from abm.report.html import render
from abm.text import safe_file_name

if TYPE_CHECKING:
    from abm.studies.explain.advised import AdviceExplanation
    from abm.studies.explain.explanation import Explanation


def save(story: Explanation, folder: Path) -> tuple[Path, Path]:
    sheet = explanation_figures.sheet_png(story)
    page = render(
        "explanation.html",
        story=story,
        results=story.results,
        alerts=story.alerts,
        notes=story.notes,
        nameplate=explanation_text.nameplate(story),
        warnings=explanation_text.warnings(story),
        parts=explanation_text.sections(story),
        pngs={
            k: axes_png(partial(explanation_figures.plot, story, k))
            for k in explanation_figures.kinds(story)
        },
    )
    return _write(folder, story.transformer_id, page.encode(), sheet)


def save_evidence(story: AdviceExplanation, folder: Path) -> tuple[Path, Path]:
    sheet = evidence_figures.sheet_png(story)
    page = render(
        "explanation.html",
        story=story,
        results=story.advice.study,
        alerts=[],
        notes=[],
        nameplate=evidence_text.nameplate(story),
        warnings=evidence_text.warnings(story),
        parts=evidence_text.sections(story),
        pngs={
            k: axes_png(partial(evidence_figures.plot, story, k))
            for k in evidence_figures.kinds(story)
        },
    )
    return _write(folder, story.transformer_id, page.encode(), sheet)


def _write(folder: Path, transformer_id: str, page: bytes, sheet: bytes) -> tuple[Path, Path]:
    stem = safe_file_name(transformer_id)
    # A safe name has no dot, so a numbered one cannot be another transformer's.
    stems = itertools.chain([stem], (f"{stem}.{n}" for n in itertools.count(2)))
    try:
        folder.mkdir(parents=True, exist_ok=True)
        pairs = ((folder / f"{name}.html", folder / f"{name}.png") for name in stems)
        page_path, sheet_path = next(pair for pair in pairs if _is_free(*pair))
        page_path.write_bytes(page + _seal(page, sheet))
        sheet_path.write_bytes(sheet)
    except (FileExistsError, NotADirectoryError, PermissionError) as error:
        raise InputError(
            f"{folder}: cannot write here ({error.strerror}). Choose another --out."
        ) from None
    return page_path, sheet_path


def _seal(page: bytes, sheet: bytes) -> bytes:
    """Ends the page, so that a later call can tell that neither file has been touched."""
    return f"\n<!-- transformer-abm {hashlib.sha256(page + sheet).hexdigest()} -->\n".encode()


def _is_free(page: Path, sheet: Path) -> bool:
    if page.is_symlink() or sheet.is_symlink():
        return False
    if not (page.is_file() and sheet.is_file()):
        return not page.exists() and not sheet.exists()
    content = page.read_bytes()
    body = content[: -len(_seal(b"", b""))]
    return content == body + _seal(body, sheet.read_bytes())
