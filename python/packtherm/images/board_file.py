"""A board's description, `board.toml`, after its bases have been merged in."""

import re
from collections import Counter
from typing import Annotated, Literal, Self, TypeAlias

from pydantic import AfterValidator, Field, model_validator

from packtherm.pack.table import Table

LARGEST_MEMORY_BYTES = 2**26


def _pin(name: str) -> str:
    if not re.fullmatch(r"P[A-Z]([12]?[0-9]|3[01])", name):
        raise ValueError(f'found {name!r}; give a pin such as "PA9"')
    return name


Pin: TypeAlias = Annotated[str, AfterValidator(_pin)]
Address: TypeAlias = Annotated[int, Field(ge=0, lt=2**32, multiple_of=16)]
Size: TypeAlias = Annotated[int, Field(ge=256, le=LARGEST_MEMORY_BYTES)]


def port_and_number(pin: str) -> tuple[int, int]:
    """(1, 12) for "PB12"."""
    return ord(pin[1]) - ord("A"), int(pin[2:])


class MemoryTable(Table):
    """`[memory]`: what the linker may use."""

    flash_origin: Address
    flash_bytes: Size
    ram_origin: Address
    ram_bytes: Size
    stack_bytes: Annotated[int, Field(ge=1024, le=2**20)]


class PinsTable(Table):
    """`[pins]`: what is wired where."""

    up_tx: Pin
    up_rx: Pin
    down_tx: Pin
    down_rx: Pin
    voltage: Pin
    sensors: list[Pin] = Field(min_length=1)
    select: list[Pin] = Field(default=[], max_length=8)
    alarm: Pin | None = None

    @property
    def used(self) -> list[str]:
        """Every pin."""
        links = [self.up_tx, self.up_rx, self.down_tx, self.down_rx]
        alarm = [self.alarm] if self.alarm else []
        return [*links, self.voltage, *self.sensors, *self.select, *alarm]

    @property
    def most_sensors(self) -> int:
        """How many sensors can be read, through multiplexers if there are `select` pins."""
        return len(self.sensors) << len(self.select)


class AnalogTable(Table):
    """`[analog]`: the ADC's surroundings."""

    reference_V: Annotated[float, Field(ge=0.5, le=5.5)] | None = None
    voltage_divider: float = Field(ge=1, le=100)
    settle_us: int = Field(ge=0, le=100)

    @property
    def nominal_V(self) -> float:
        """The ADC's reference if the board states one, and else the usual supply."""
        return self.reference_V or 3.3

    @property
    def full_scale_V(self) -> float:
        """The cell voltage that fills the ADC's range."""
        return self.nominal_V * self.voltage_divider


class UartTable(Table):
    """One of the chip's UARTs, and the pins that its driver can give it."""

    number: int = Field(ge=0, le=15)
    tx: list[Pin]
    rx: list[Pin]


class ChipTable(Table):
    """`[chip]`: what the chip and its drivers can do. `[pins]` is held against it."""

    last_pin: Pin
    reserved_pins: list[Pin] = Field(default=[])
    adc_pins: list[Pin]
    uarts: list[UartTable]
    uart_clock_Hz: int = Field(ge=1)
    max_baud: int = Field(ge=1200)
    internal_reference_V: Annotated[float, Field(ge=0.5, le=2.5)] | None = None
    calibration_at: Annotated[int, Field(ge=0, lt=2**32, multiple_of=2)] | None = None

    def uart_on(self, tx: str, rx: str) -> int:
        """The number of the UART that has these pins."""
        for uart in self.uarts:
            if tx in uart.tx and rx in uart.rx:
                return uart.number
        pairs = "; ".join(f"{'/'.join(uart.tx)} with {'/'.join(uart.rx)}" for uart in self.uarts)
        raise ValueError(f"pins: no UART sends on {tx} and receives on {rx}; use {pairs}")


class HostFile(Table):
    """A board that is a process on this computer."""

    cpu: Literal["host"]
    numeric: Literal["float", "fixed"]


class McuFile(Table):
    """A board with a microcontroller."""

    cpu: Literal["cortex-m0plus", "cortex-m3", "cortex-m4f"]
    numeric: Literal["float", "fixed"]
    qemu_machine: Annotated[str, Field(pattern=r"^[A-Za-z0-9][\w.-]*$")] | None = None
    crystal_Hz: int = Field(ge=1_000_000, le=100_000_000)
    memory: MemoryTable
    pins: PinsTable
    analog: AnalogTable
    chip: ChipTable

    @property
    def uarts(self) -> tuple[int, int]:
        """The numbers of the UARTs of the up and the down link."""
        pins, chip = self.pins, self.chip
        return chip.uart_on(pins.up_tx, pins.up_rx), chip.uart_on(pins.down_tx, pins.down_rx)

    @model_validator(mode="after")
    def _pins_suit_the_chip(self) -> Self:
        pins, chip = self.pins, self.chip
        last_port, last_number = port_and_number(chip.last_pin)
        for pin, uses in Counter(pins.used).items():
            port, number = port_and_number(pin)
            if uses > 1:
                raise ValueError(f"pins: {pin} has {uses} uses; give each its own pin")
            if port > last_port or number > last_number:
                raise ValueError(f"pins: there is no {pin}; the pins are PA0 to {chip.last_pin}")
            if pin in chip.reserved_pins:
                raise ValueError(f"pins: {pin} is reserved, as are {', '.join(chip.reserved_pins)}")
        for pin in (pins.voltage, *pins.sensors):
            if pin not in chip.adc_pins:
                raise ValueError(f"pins: {pin} is no ADC input; use {', '.join(chip.adc_pins)}")
        if self.uarts[0] == self.uarts[1]:
            raise ValueError(f"pins: both links are on UART {self.uarts[0]}; give each its own")
        return self
