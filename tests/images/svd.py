"""The vendors' register descriptions, from the cmsis-svd package."""

import re
from functools import cache
from importlib.metadata import PackageNotFoundError, distribution
from xml.etree import ElementTree

import pytest

CHIPS = {"stm32f405": "STMicro/STM32F40x.svd", "stm32f100": "STMicro/STM32F100xx.svd"}
# ST's files leave out SysTick and the system control block, which are Arm's and so the same in
# every Cortex-M3 and M4. NXP's file has them.
CORE = "Freescale/MK22F51212.svd"
FAMILIES = {"USART": "USART1", "GPIO": "GPIOA", "ADC": "ADC1"}


def _read(name):
    """Every address, offset, mask and interrupt number of a file, named as in our headers."""
    try:
        path = distribution("cmsis-svd").locate_file(f"cmsis_svd/data/{name}")
    except PackageNotFoundError:
        pytest.skip("needs the vendors' SVD files, a large download: scripts/setup test,svd")
    peripherals = {p.findtext("name"): p for p in ElementTree.parse(path).iter("peripheral")}
    facts = {}
    for name, peripheral in peripherals.items():
        name = {"SystemControl": "SCB"}.get(name, name).upper()
        facts[f"{name}_BASE"] = int(peripheral.findtext("baseAddress"), 0)
        for interrupt in peripheral.findall("interrupt"):
            facts[interrupt.findtext("name")] = int(interrupt.findtext("value"))
        name = next((family for family, first in FAMILIES.items() if first == name), name)
        for register in peripherals.get(peripheral.get("derivedFrom"), peripheral).iter("register"):
            stem = f"{name}_{register.findtext('name')}"
            facts[stem] = int(register.findtext("addressOffset"), 0)
            for field in register.iter("field"):
                width, first = int(field.findtext("bitWidth")), int(field.findtext("bitOffset"))
                mask = (2**width - 1) << first
                facts[f"{stem}_{field.findtext('name')}"] = mask
                # Some fields are listed bit by bit, as PLLM0 to PLLM5.
                if bit := re.fullmatch(r"(PLL[MNPQ]|SWS?)\d", field.findtext("name")):
                    facts[f"{stem}_{bit[1]}"] = facts.get(f"{stem}_{bit[1]}", 0) | mask
    return facts


@cache
def svd_facts(board):
    core = {name: n for name, n in _read(CORE).items() if name.startswith(("SCB_", "SYSTICK_"))}
    return core | _read(CHIPS[board])
