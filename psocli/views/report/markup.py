"""HTML as a tree of elements. A string is always text, so nothing that a user wrote can become markup."""

import base64
from collections.abc import Iterable, Sequence
from importlib import resources
from xml.etree.ElementTree import Element, tostring

from psocli.views.charts import canvas
from psocli.views.formatting import printable

Content = Element | str | None

MAX_ROWS = 500  # of a table
MAX_LINE = 2000  # characters
POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"


def tag(name: str, /, *content: Content, **attributes: str) -> Element:
    """`class_` stands for `class`, and `http_equiv` for `http-equiv`."""
    element = Element(name, {key.rstrip("_").replace("_", "-"): printable(text) for key, text in attributes.items()})
    for item in content:
        if isinstance(item, Element):
            element.append(item)
        elif item and len(element):
            element[-1].tail = (element[-1].tail or "") + printable(item)
        elif item:
            element.text = (element.text or "") + printable(item)
    return element


def table(head: Sequence[str], rows: Iterable[Sequence[Content]], kind: str) -> Element:
    body = (tag("tr", *(tag("td", cell) for cell in row)) for row in rows)
    whole = tag("table", tag("thead", tag("tr", *(tag("th", name) for name in head))), tag("tbody", *body), class_=kind)
    return tag("div", whole, class_="scroll")


def note(text: str) -> Element:
    return tag("p", text, class_="note")


def bar(share: float) -> Element:
    """A small gauge, filled to that share."""
    return tag("span", tag("span", style=f"width: {min(max(share, 0), 1):.0%}"), class_="bar")


def picture(drawing: canvas.Drawing, description: str) -> Element:
    """Drawn once for wide windows and once for narrow ones, so that its text is never shrunk."""
    wide, narrow = (
        "data:image/svg+xml;base64," + base64.b64encode(canvas.render(drawing, "svg", width)).decode()
        for width in (canvas.WIDE, canvas.NARROW)
    )
    return tag(
        "picture", tag("source", media="(max-width: 640px)", srcset=narrow), tag("img", src=wide, alt=description)
    )


def page(title: str, *content: Content) -> str:
    head = tag(
        "head",
        tag("meta", charset="utf-8"),
        tag("meta", http_equiv="Content-Security-Policy", content=POLICY),
        tag("meta", name="viewport", content="width=device-width, initial-scale=1"),
        tag("title", title),
        tag("style", resources.files(__package__).joinpath("style.css").read_text(encoding="utf-8")),
    )
    root = tag("html", head, tag("body", tag("main", *content)), lang="en")
    return f"<!DOCTYPE html>\n{tostring(root, encoding='unicode', method='html')}\n"
