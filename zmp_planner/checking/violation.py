"""A broken rule."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Violation:
    """The worst instant of one broken rule. `excess` is in the rule's own unit."""

    rule: str
    excess: float
    time: float
    first_time: float
    """When the rule is first broken."""
    message: str

    def __str__(self) -> str:
        return f"{self.rule}: {self.message}"
