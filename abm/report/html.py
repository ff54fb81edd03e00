"""Fill the HTML templates. Every value is escaped, so users' text stays text."""

from __future__ import annotations

import base64
import hashlib
from functools import cache
from importlib import resources
from typing import Any

import jinja2
from markupsafe import Markup

from abm import __version__
from abm.report import formats, limits_text, model_range
from abm.text import counted


def render(template: str, *, script: str = "table.js", **values: Any) -> str:
    """Fill a template. `script` names the only script that the page will be allowed to run."""
    source = (resources.files("abm.report") / "templates" / script).read_text(encoding="utf-8")
    values |= {
        "script": Markup(source),
        "script_hash": _base64(hashlib.sha256(source.encode()).digest()),
    }
    return _environment().get_template(template).render(**values)


@cache
def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("abm.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {
        "risk": formats.risk,
        "failures": formats.failures,
        "mean": formats.mean,
        "dollars": formats.dollars,
        "about": formats.about,
        "estimate": formats.estimate,
        "span": formats.span,
        "counted": counted,
        "whole": "{:,.0f}".format,
        "percent": "{:.0%}".format,
        "short": "{:.6g}".format,
        "base64": _base64,
        "hot_spot": model_range.hot_spot_cell,
        "load": model_range.load_cell,
        "voltage": model_range.voltage_cell,
    }
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    environment.globals |= {
        "version": __version__,
        "limits_text": limits_text,
        "model_range": model_range,
    }
    return environment


def _base64(content: bytes) -> str:
    return base64.b64encode(content).decode()
