"""The page as one HTML document, with the policy that lets only its own code run."""

import base64
import hashlib
import re
from dataclasses import dataclass
from importlib.resources import files
from string import Template

import msgspec

from job._dashboard.views import View
from odlasso._runtime import remedies

# They share one scope, in this order.
_SCRIPTS = (
    "text",
    "numbers",
    "source",
    "address",
    "timeline",
    "table",
    "bars",
    "plots",
    "forest",
    "heatmaps",
    "status",
    "panels",
    "coefficients",
    "effects",
    "models",
    "printing",
    "main",
)


@dataclass(frozen=True)
class Page:
    html: bytes
    policy: str


def build(saved: View | None = None) -> Page:
    """A report if there are ``saved`` views; else the live page, which asks its server for them."""
    plotly = (files("plotly") / "package_data" / "plotly.min.js").read_text(encoding="utf-8")
    script, style = "\n".join(_asset(f"{name}.js") for name in _SCRIPTS), _asset("page.css")
    policy = "; ".join(
        [
            "default-src 'none'",
            f"script-src {_hash(plotly)} {_hash(script)}",
            # Plotly adds its rules to an empty style element, and sets empty style attributes.
            f"style-src {_hash(style)} {_hash('')}",
            f"style-src-attr 'unsafe-hashes' {_hash('')}",
            # Heat maps are drawn as images, and so are downloads.
            "img-src data: blob:",
            f"connect-src {_quoted('none' if saved else 'self')}",
            "base-uri 'none'",
            "form-action 'none'",
        ]
    )
    html = Template(_asset("page.html")).substitute(
        policy=policy,
        style=style,
        plotly=plotly,
        script=script,
        map_style_id=_map_style_id(plotly),
        saved=_embedded(saved),
        remedies=_embedded(list(remedies().items())),
    )
    return Page(html.encode(), policy)


def _embedded(value: object) -> str:
    """With no "<" left, no name can end the element or open a comment."""
    return msgspec.json.encode(value).decode().replace("<", "\\u003c")


def _asset(name: str) -> str:
    return (files("job._dashboard") / "assets" / name).read_text(encoding="utf-8")


def _hash(source: str) -> str:
    return _quoted(f"sha256-{base64.b64encode(hashlib.sha256(source.encode()).digest()).decode()}")


def _quoted(word: str) -> str:
    return f"'{word}'"


def _map_style_id(plotly: str) -> str:
    """Plotly adds a style sheet for maps, which the policy refuses, unless this id is taken."""
    found = re.search(r'getElementById\("([0-9a-f]{64})"\)', plotly)
    return found[1] if found else "no-map-style"
