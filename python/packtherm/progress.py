"""How long work reports its progress without knowing who listens."""

from collections.abc import Callable
from typing import TypeAlias

Progress: TypeAlias = Callable[[str, int, int], None]
"""Called with the task's name, the units done and the units in all."""


def silent(task: str, done: int, total: int) -> None:
    """The default `Progress`: shows nothing."""
