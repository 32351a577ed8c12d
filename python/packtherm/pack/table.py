"""What all tables of the pack file share."""

from typing import Annotated, Literal, TypeAlias

from pydantic import BaseModel, ConfigDict, Field

MAX_CELLS = 2000

Face: TypeAlias = Literal["-x", "+x", "-y", "+y", "-z", "+z", "side"]
Name: TypeAlias = Annotated[str, Field(min_length=1, max_length=200)]
Celsius: TypeAlias = Annotated[float, Field(ge=-40, le=200)]
Millimetres: TypeAlias = Annotated[float, Field(ge=0.5, le=5000)]
CellNumbers: TypeAlias = Annotated[list[Annotated[int, Field(ge=1)]], Field(min_length=1)]


class Table(BaseModel):
    """A table that refuses unknown keys, values of the wrong type, NaN and infinity."""

    model_config = ConfigDict(extra="forbid", frozen=True, strict=True, allow_inf_nan=False)

    def given(self, *keys: str) -> list[str]:
        """Those of `keys` that have a value."""
        return [key for key in keys if getattr(self, key) is not None]

    def require(self, reason: str, *keys: str) -> None:
        """Refuses the table unless all `keys` have a value."""
        if missing := [key for key in keys if getattr(self, key) is None]:
            raise ValueError(f"{reason} needs {' and '.join(missing)}")

    def forbid(self, reason: str, *keys: str) -> None:
        """Refuses the table if one of `keys` has a value."""
        if extra := self.given(*keys):
            raise ValueError(f"{reason} takes no {' or '.join(extra)}; remove it")
