"""The pack files that ship with packtherm."""

from packtherm.errors import InputError
from packtherm.pack.load import parse_pack
from packtherm.pack.pack import Pack
from packtherm.resources import example_names, resource


def example_pack(name: str) -> Pack:
    """One of the example packs; its `text` is a commented, self-contained pack file."""
    if name not in example_names():
        raise InputError(f"there is no example {name!r}; choose from {', '.join(example_names())}")
    return parse_pack(resource("examples", f"{name}.toml").read_text("utf-8"), f"{name}.toml")


def starting_text(name: str) -> str:
    """An example as the start of a user's own pack file, whose images take no injected readings."""
    pack = example_pack(name)
    if not (pack.spec.firmware.chain and pack.spec.firmware.injection):
        return pack.text
    table = "[firmware]\ninjection = false  # true lets a chain take its readings over the link\n"
    if "\n[firmware]\n" in pack.text:
        return pack.text.replace("\n[firmware]\n", f"\n{table}")
    return f"{pack.text}\n{table}"
