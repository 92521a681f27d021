"""Filling a template, with its styles and scripts inlined, and putting a page into a notebook."""

import re
from collections.abc import Mapping, Sequence
from functools import cache
from importlib.resources import files
from typing import Any

import jinja2
from markupsafe import Markup

from softsplit.views import palette
from softsplit.views.text import readable

#: Of the page, and of the CSV file that it saves.
FORMAT_VERSION = 1
_COLOURS = {
    "ink": palette.INK,
    "alarm": palette.ALARM,
    "shed": palette.SHED_FILL,
    "reserve": palette.RESERVE,
    "dc": palette.DC,
    "branchAction": palette.BRANCH_ACTION,
    "section1": palette.SECTIONS[0],
    "section2": palette.SECTIONS[1],
}


def render(template: str, data: Mapping[str, Any], scripts: Sequence[str], **context: Any) -> str:
    """A whole page.

    Args:
        template: A file of `templates/`.
        data: What the scripts read as `data`.
        scripts: Files of `static/`, in the order to run them. Without any, the page leaves Plotly out.
        **context: The template's other variables. They are escaped.
    """
    shared = {"colours": _COLOURS, "formatVersion": FORMAT_VERSION}
    page = _templates().get_template(template)
    return readable(page.render(data={**data, **shared}, scripts=scripts, **context))


@cache
def _templates() -> jinja2.Environment:
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False, "ensure_ascii": False}
    templates.globals.update(static=_static, plotly=_plotly, colours=_COLOURS, format_version=FORMAT_VERSION)
    templates.globals.update(with_units=_with_units)
    return templates


def _with_units(text: str) -> str:
    """Tie each number to its unit, so that no line breaks between them."""
    return re.sub(r"(?<=\d) (?=%|MW|Mvar|p\.u\.)", "\N{NO-BREAK SPACE}", text)


def _static(name: str) -> Markup:
    return Markup(files(__package__).joinpath("static", name).read_text(encoding="utf-8"))


def _plotly() -> Markup:
    from plotly.offline import get_plotlyjs

    return Markup(re.sub("</(?=script)", r"<\\/", get_plotlyjs(), flags=re.IGNORECASE))  # it would end our element


def notebook_frame(html: str, title: str, height: int = 900) -> str:
    """Wrap a page so that a notebook can show it, apart from the notebook's own styles and scripts.

    Args:
        html: The whole page.
        title: One line about it. It stands above the page, and is what remains where a viewer runs no scripts.
        height: Of the frame, in pixels.

    Returns:
        HTML for a `_repr_html_` method.
    """
    frame = Markup(
        '<p>{title}</p><iframe title="{title}" srcdoc="{html}" sandbox="allow-scripts allow-forms allow-downloads" '
        'allow="clipboard-write" style="width: 100%; height: {height}px; border: 1px solid #d9dee3"></iframe>'
    )
    return str(frame.format(title=readable(title), html=html, height=height))
