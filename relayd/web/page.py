"""The page as one document, with its style and scripts inside, so that it also opens from a file."""

import re
from base64 import b64encode
from hashlib import sha256
from importlib.resources import files
from string import Template
from typing import NamedTuple

import msgspec

from relayd.extras import need_extra

_STYLES = ("page.css", "frame.css", "tables.css", "charts.css", "print.css")
_SCRIPTS = ("dom.js", "summary.js", "frame.js", "tables.js", "events.js", "plot.js", "charts.js", "main.js")
"""In the order in which they need each other."""
_MAP_STYLE = re.compile(r'getElementById\("([0-9a-f]{64})"\)')
"""Plotly adds a style sheet for maps, which the policy would refuse, unless an element has this id."""


class Page(NamedTuple):
    """The document, and the content security policy that it carries."""

    html: bytes
    policy: str


def build_page(recording: object | None = None) -> Page:
    """The page that shows `recording`, or without one, the page that asks its server for the state."""
    need_extra("web")
    plotly = (files("plotly") / "package_data" / "plotly.min.js").read_text("utf-8")
    scripts = [plotly, *map(_static, _SCRIPTS)]
    style = "\n".join(map(_static, _STYLES))
    policy = "; ".join(
        [
            "default-src 'none'",
            f"script-src {' '.join(map(_allowing, scripts))}",
            # Plotly adds an empty style sheet, and fills it by script.
            f"style-src {_allowing(style)} {_allowing('')}",
            "img-src data:",
            "connect-src 'self'" if recording is None else "connect-src 'none'",
            "base-uri 'none'",
            "form-action 'none'",
        ]
    )
    html = Template(_static("page.html")).substitute(
        policy=policy,
        style=style,
        placeholders="".join(f'<template id="{name}"></template>' for name in _MAP_STYLE.findall(plotly)),
        # With no "<" in it, no name can end the element that holds the data.
        recording=msgspec.json.encode(recording).decode().replace("<", "\\u003c"),
        scripts="\n".join(f"<script>{script}</script>" for script in scripts),
    )
    return Page(html.encode(), policy)


def _static(name: str) -> str:
    return (files("relayd.web") / "static" / name).read_text("utf-8")


def _allowing(text: str) -> str:
    """The source in a policy that allows exactly this text."""
    return f"'sha256-{b64encode(sha256(text.encode()).digest()).decode()}'"
