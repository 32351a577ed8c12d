"""What every HTML page of packtherm shares: its frame, its style, Plotly and the text filters."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import jinja2
from plotly.offline import get_plotlyjs

from packtherm.emit.literals import cells_text
from packtherm.report import words

_ASSETS = Path(__file__).with_name("assets")


def render_page(
    template: str, *, data: Any, scripts: Sequence[str], styles: Sequence[str] = (), **values: Any
) -> bytes:
    """One file that opens offline, from a template that extends `shell.html.j2`.

    `template`, `scripts` and `styles` name files among the assets. The scripts run in order as one
    module, and find `data` as JSON in the element `#data`. The template gets `data` and `values`.
    """
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(_ASSETS),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    environment.tests["finite"] = math.isfinite
    environment.filters.update(
        seconds=words.seconds,
        duration=words.duration,
        flag=words.flag_name,
        margin=words.margin,
        rounded_up=words.rounded_up,
        cells_text=lambda cells: cells_text(list(cells)),
        tenths=lambda value: f"{value:.1f}" if math.isfinite(value) else "–",
    )
    page = environment.get_template(template).render(
        data=data,
        plotly=get_plotlyjs(),
        styles=[(_ASSETS / name).read_text("utf-8") for name in ("report.css", *styles)],
        scripts=[(_ASSETS / name).read_text("utf-8") for name in scripts],
        **values,
    )
    return page.encode("utf-8", "replace")  # A file's name may not be Unicode.
