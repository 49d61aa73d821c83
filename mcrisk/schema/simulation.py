"""The `simulation` object, which every simulated request may have."""

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, field_validator, model_validator

from mcrisk.schema import limits
from mcrisk.schema.base import LIST, TEXT, Spec, by_shape, quotable
from mcrisk.schema.errors import Refusal
from mcrisk.schema.fields import WHOLE, Positive
from mcrisk.schema.techniques import Technique, TechniqueName, check_combination

_STOPPING_RULES = ("std_error", "relative_error", "max_seconds")
_DEFAULT_RELATIVE_ERROR = 1e-3
"""Ten basis points of the figure, which is inside most bid–ask spreads."""
_DEFAULT_MAX_PATHS = 2**22
"""Keeps a request that says nothing of its size to a few seconds."""

PathCount = Annotated[int, Field(ge=2, le=limits.PATHS), WHOLE]


class Target(Spec):
    """Run until the headline figure is this accurate, or a cap is reached. With `max_paths` alone,
    the accuracy is the default 0.1%."""

    std_error: Positive | None = None
    """The standard error to reach, in the figure's own unit."""
    relative_error: Annotated[float, Field(gt=0, lt=1)] | None = None
    """The standard error to reach, as a share of the figure: 0.001 is 0.1%."""
    max_paths: PathCount = 10**9
    """Stop after this many paths."""
    max_seconds: Positive | None = None
    """Stop after about this many seconds. A run that this ends cannot be repeated bit for bit."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.std_error is not None and self.relative_error is not None:
            raise Refusal("give std_error or relative_error, not both", "relative_error")
        return self

    @model_validator(mode="before")
    @classmethod
    def _default_accuracy(cls, data: Any) -> Any:
        if isinstance(data, dict) and all(data.get(name) is None for name in _STOPPING_RULES):
            return data | {"relative_error": _DEFAULT_RELATIVE_ERROR}
        return data

    def allowed_error(self, value: float) -> float:
        """The standard error at which a figure of this value meets the target."""
        return self.std_error or abs(value) * (self.relative_error or 0.0)


DEFAULT_TARGET = Target(relative_error=_DEFAULT_RELATIVE_ERROR, max_paths=_DEFAULT_MAX_PATHS)


def _as_object(technique: Any) -> Any:
    """A technique that is given by its name alone, in its full form."""
    return {"type": technique} if isinstance(technique, str) else technique


_Techniques = Annotated[
    list[
        Annotated[
            Technique, BeforeValidator(_as_object, json_schema_input_type=TechniqueName | Technique)
        ]
    ],
    Field(max_length=16),
]


class Simulation(Spec):
    """How many paths to run, and how to draw them."""

    paths: PathCount | None = None
    """Paths to run, pilot runs not counted; rounded up only as far as the technique needs."""
    target: Target | None = None
    """In place of `paths`. With neither, a relative error of 0.1% within 4,194,304 paths."""
    seed: Annotated[int, Field(ge=0, le=limits.SEED), WHOLE] | None = None
    """Drawn and reported if absent."""
    confidence: Annotated[float, Field(ge=0.5, le=0.999999)] = 0.95
    """The level of every interval, as a decimal."""
    variance_reduction: Annotated[
        Annotated[Literal["auto", "none"], TEXT] | Annotated[_Techniques, LIST],
        by_shape("'auto', 'none' or a list of techniques"),
    ] = "auto"
    """`auto` chooses by short pilot runs; a list names techniques, each with or without options."""
    scheme: Annotated[str, Field(max_length=40)] | None = None
    """How the model is stepped; by default its most accurate practical scheme."""
    steps_per_year: Annotated[int, Field(ge=1, le=limits.DATES), WHOLE] | None = None
    """No step is longer than one over this; by default the model chooses."""
    estimate_bias: bool = False
    """Add the scheme's discretisation bias, from coupled runs, to the diagnostics."""
    precision: Literal["auto", "double"] = "auto"
    """`auto` steps a model in single precision where its rounding is far below the error bar."""

    @field_validator("variance_reduction", mode="before")
    @classmethod
    def _refuse_a_bare_technique(cls, choice: Any) -> Any:
        if isinstance(choice, str) and choice not in ("auto", "none"):
            raise Refusal(
                f"must be 'auto', 'none' or a list of techniques, as in [{quotable(choice)!r}]"
            )
        return choice

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.paths is not None and self.target is not None:
            raise Refusal("give paths or target, not both", "target")
        if isinstance(self.variance_reduction, list):
            check_combination(self.variance_reduction)
        return self

    def position_of(self, technique: str) -> int | None:
        """Where a technique stands in `variance_reduction`, if it is named there."""
        choice = self.variance_reduction
        names = [named.type for named in choice] if isinstance(choice, list) else []
        return names.index(technique) if technique in names else None

    @property
    def goal(self) -> Target | None:
        """The target in force, if the paths are not fixed."""
        return None if self.paths else self.target or DEFAULT_TARGET

    @property
    def max_paths(self) -> int:
        """The most paths that the run may take, whether they are fixed or a target's cap."""
        return self.paths or (self.target or DEFAULT_TARGET).max_paths
