"""The page itself: everything inline, and a policy that lets it load nothing."""

import base64
import hashlib
import io
import re
from collections.abc import Sequence
from dataclasses import dataclass
from importlib import resources

import jinja2
from markupsafe import Markup, escape
from matplotlib import rc_context

from studies.reports import _words
from studies.reports._picker import SET_POINT_HEADERS, picker_data
from studies.reports._plates import Plate
from studies.reports._responses import Response
from studies.reports._view import RunView
from studies.verdict import (
    changed_inputs,
    facts,
    margin_table,
    next_step,
    promise_table,
    reservation,
    shown_cautions,
    shown_findings,
)


@dataclass(frozen=True, eq=False)
class Chapter:
    """One run's part of the report."""

    view: RunView
    responses: list[Response]
    plates: list[Plate]


def render_page(chapters: Sequence[Chapter], compared: list[Plate]) -> str:
    style, script = _asset("page.css"), _asset("picker.js")
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters["with_code"] = _with_code
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    page = environment.from_string(_asset("page.html")).render(
        chapters=chapters,
        views=[chapter.view for chapter in chapters],
        labels=[chapter.view.label for chapter in chapters],
        verdicts=[chapter.view.summary.verdict for chapter in chapters],
        compared=compared,
        policy=f"default-src 'none'; img-src data:; style-src {_digest(style)}; "
        f"script-src {_digest(script)}; base-uri 'none'; form-action 'none'",
        style=Markup(style),
        script=Markup(script),
        words=_words,
        facts=facts,
        promise_table=promise_table,
        margin_table=margin_table,
        reservation=reservation,
        next_step=next_step,
        changed_inputs=changed_inputs,
        shown_cautions=shown_cautions,
        shown_findings=shown_findings,
        picker_data=picker_data,
        set_point_headers=SET_POINT_HEADERS,
        image=_image,
    )
    return page.lstrip()


def _with_code(text: str) -> Markup:
    """What stands in `backticks` is set as code. All else stays text."""
    return Markup(re.sub("`([^`]+)`", r"<code>\1</code>", str(escape(text))))


def _asset(name: str) -> str:
    return resources.files("studies.reports").joinpath(name).read_text(encoding="utf-8")


def _digest(text: str) -> str:
    return f"'sha256-{base64.b64encode(hashlib.sha256(text.encode()).digest()).decode()}'"


def _image(plate: Plate) -> str:
    """As an image's address, an SVG can run nothing, and its ids cannot clash with another's."""
    svg = io.BytesIO()
    with rc_context({"svg.hashsalt": plate.name, "svg.fonttype": "path"}):  # the same run, the same bytes
        plate.figure.savefig(svg, format="svg", dpi=200, metadata={"Date": None})
    return "data:image/svg+xml;base64," + base64.b64encode(svg.getvalue()).decode()
