"""The Jinja environment for everything in `codegen/`."""

from collections.abc import Iterable
from functools import cache

import jinja2
from jinja2.runtime import Context

from packtherm.emit import literals
from packtherm.emit.wrap import wrapped
from packtherm.resources import resource


@jinja2.pass_context
def _quantity(context: Context, value: float) -> str:
    return literals.quantity(value, context["fixed"])


@jinja2.pass_context
def _number(context: Context, value: float, bits: int = literals.VALUE_BITS) -> str:
    """A bare entry of a table, with `bits` fractional bits in fixed point."""
    return str(round(float(value) * 2**bits)) if context["fixed"] else literals.float32(value)


@jinja2.pass_context
def _numbers(context: Context, values: Iterable[float]) -> str:
    return ", ".join(_number(context, value) for value in values)


@cache
def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(resource("codegen")),
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
    environment.filters.update(
        comment=literals.comment, float32=literals.float32, hex32=literals.hex32, quantity=_quantity
    )
    environment.filters.update(number=_number, numbers=_numbers)
    return environment


def render(template: str, /, **context: object) -> str:
    """Fills in a template, named by its path under `codegen/`. It sees that name as `template`."""
    text = _environment().get_template(template).render(context, template=template)
    return wrapped(text) if template.endswith((".c.j2", ".h.j2")) else text
