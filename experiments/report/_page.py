"""Summaries as HTML: a fragment for Jupyter, and a page that needs no other file."""

from base64 import b64encode
from collections.abc import Mapping, Sequence
from functools import cache

import jinja2

from experiments.report._summary import Summary


@cache
def _templates() -> jinja2.Environment:
    return jinja2.Environment(
        loader=jinja2.PackageLoader("experiments.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )


def fragment(summary: Summary) -> str:
    return _templates().get_template("fragment.html").render(summary=summary)


def page(
    summary: Summary,
    *,
    title: str,
    facts: Mapping[str, object],
    scenario: str,
    pictures: Sequence[tuple[str, bytes]],
) -> str:
    """``facts`` say how to repeat the run. Each picture is a caption and a PNG image."""
    images = [(caption, b64encode(image).decode()) for caption, image in pictures]
    template = _templates().get_template("page.html")
    return template.render(
        summary=summary, title=title, facts=facts, scenario=scenario, images=images
    )
