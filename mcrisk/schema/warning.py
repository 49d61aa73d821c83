"""A warning in a job's diagnostics."""

from dataclasses import dataclass

from mcrisk.schema.descriptions import DESCRIBED


@dataclass(frozen=True)
class JobWarning:
    """Something that may matter to a result, and that its intervals do not show."""

    __pydantic_config__ = DESCRIBED

    code: str
    """The kind of warning, such as `discretisation_bias`. It stays the same between releases."""
    message: str
    """What is wrong, and what to do about it."""
    figure: str | None = None
    """The dotted path in the result of the figure concerned, such as `greeks.gamma`."""
    size: float | None = None
    """The estimated error, in that figure's units."""
