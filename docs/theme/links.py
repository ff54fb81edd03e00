"""A MkDocs hook for links that leave docs/. They work in the repository, but not on the site.

A name that links to its source leads to its entry on the same API page instead. Any other such
link becomes the path, as text.
"""

import logging
import re
from pathlib import Path

log = logging.getLogger("mkdocs.hooks.links")


def on_page_markdown(markdown, page, config, files):
    docs = Path(config.docs_dir).resolve()
    folder = Path(page.file.abs_src_path).parent
    entries = {name.rpartition(".")[2]: name for name in re.findall(r"(?m)^::: (\S+)", markdown)}

    def rewrite(link):
        label, target = link[1], (folder / link[2]).resolve()
        if target.is_relative_to(docs):
            return link[0]
        if not target.exists():
            log.warning("%s links to %s, which is not there.", page.file.src_uri, link[2])
        if entry := entries.get(label.strip("`")):
            return f"[{label}](#{entry})"
        path = target.relative_to(docs.parent).as_posix()
        return label if label.strip("`/") == path else f"{label} (`{path}`)"

    return re.sub(r"\[([^\[\]]+)\]\((\.\./[^)#]+)\)", rewrite, markdown)
