"""The `[firmware]` table."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from packtherm.pack.table import Table


class NtcTable(Table):
    """`[firmware.ntc]`: each thermistor goes to ground, with a resistor to the ADC's reference.

    Its curve is a Beta value or the Steinhart-Hart A, B and C; without either, 10 kΩ and 3435 K.
    """

    pull_up_ohm: float = Field(default=10000.0, ge=100, le=1e6)
    r25_ohm: Annotated[float, Field(ge=100, le=1e6)] | None = None
    beta_K: Annotated[float, Field(ge=1000, le=6000)] | None = None
    steinhart_hart: Annotated[list[float], Field(min_length=3, max_length=3)] | None = None

    @model_validator(mode="after")
    def _one_curve(self) -> Self:
        if self.steinhart_hart:
            self.forbid("a Steinhart-Hart curve", "r25_ohm", "beta_K")
            a, b, c = self.steinhart_hart
            if not (abs(a) < 0.01 and 1e-5 < b < 1e-3 and abs(c) < 1e-5):
                raise ValueError(
                    f"steinhart_hart is {self.steinhart_hart}; give A, B and C of "
                    "1/T = A + B ln R + C (ln R)^3 in kelvin and ohms, "
                    "such as [1.129e-3, 2.341e-4, 8.775e-8]"
                )
        elif self.given("r25_ohm", "beta_K"):
            self.require("a Beta curve", "r25_ohm", "beta_K")
        return self


class FirmwareTable(Table):
    """`[firmware]`: links, sensors' electronics and build options."""

    chain: bool = True
    baud: Annotated[int, Field(ge=1200, le=12_000_000)] | None = None
    injection: bool = True
    stuck_s: float = Field(default=120.0, ge=0, le=86400)
    ntc: NtcTable = NtcTable()
