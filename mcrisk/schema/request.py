"""Reading a request, and turning what is wrong with it into errors that name their fields."""

import math
import secrets
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from datetime import date
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, ValidationError, model_validator
from pydantic_core import ErrorDetails

from mcrisk.schema.base import Spec, suggestion
from mcrisk.schema.errors import (
    OVERFLOW_ADVICE,
    ComputationError,
    FieldError,
    Location,
    Refusal,
    RequestError,
    failing_on_overflow,
    within,
)
from mcrisk.schema.fields import parse_date, valuation_date
from mcrisk.schema.simulation import Simulation

_MAX_ERRORS = 20
_PROCESS_MEGABYTES, _NARROWEST_TILE, _USUAL_NUMBERS = 300, 16, 2**23


@dataclass(frozen=True)
class Cost:
    """The cost model's estimate, before any pilot."""

    seconds: float
    """Of one processor, if the run goes on to its cap."""
    megabytes: float
    """Of one worker process."""


class Request(Spec):
    """What every kind of request has."""

    valuation_date: Annotated[date, BeforeValidator(parse_date)] | None = None
    """Today's date. With it, any time may be an ISO date, counted as Actual/365 Fixed."""
    simulation: Simulation = Simulation()
    """The paths or the target, the seed and the techniques. Each has a default."""

    @model_validator(mode="wrap")
    @classmethod
    def _with_valuation_date(cls, data: Any, validate: Callable[[Any], Self]) -> Self:
        with within("valuation_date"):
            today = parse_date(data.get("valuation_date")) if isinstance(data, dict) else None
        token = valuation_date.set(today if isinstance(today, date) else None)
        try:
            return validate(data)
        finally:
            valuation_date.reset(token)

    def seeded(self, seed: int | None = None) -> Self:
        """This request with a seed: its own if it has one, else the one given, else a new one."""
        if self.simulation.seed is not None:
            return self
        seed = secrets.randbits(53) if seed is None else seed  # JavaScript keeps 53 bits
        simulation = self.simulation.model_copy(update={"seed": seed})
        return self.model_copy(update={"simulation": simulation})

    @property
    def seed(self) -> int:
        assert self.simulation.seed is not None
        return self.simulation.seed

    def attach(self, histories: Callable[[str], Any]) -> None:
        """Look up any uploaded history that the request names."""

    def check(self) -> None:
        """Refuse fields that are each valid but cannot be served together."""

    def path_cost(self) -> tuple[float, int]:
        """The nanoseconds that a path takes, and the numbers that it holds."""
        return 0.0, 0

    def cost(self) -> Cost:
        (nanoseconds, numbers), goal = self.path_cost(), self.simulation.goal
        seconds = 1e-9 * nanoseconds * self.simulation.max_paths
        seconds = min(seconds, goal.max_seconds) if goal and goal.max_seconds else seconds
        held = max(_NARROWEST_TILE * numbers, _USUAL_NUMBERS)
        return Cost(seconds, _PROCESS_MEGABYTES + held * 8 / 2**20)

    @classmethod
    def parse(cls, data: Any, histories: Callable[[str], Any] = lambda _: None) -> Self:
        """The request that decoded JSON describes, or a `RequestError`."""
        try:
            with failing_on_overflow():
                request = cls.model_validate(data)
                request.attach(histories)
                request.check()
        except ComputationError:
            location, _ = max(_magnitudes(data), key=lambda found: found[1])
            message = "is the most extreme number of a request that overflows double precision"
            raise RequestError([field_error(location, f"{message}. {OVERFLOW_ADVICE}")]) from None
        except ValidationError as error:
            raise explained(error, data) from None
        except Refusal as refusal:
            raise RequestError([field_error(refusal.location, str(refusal))]) from None
        return request


def explained(error: ValidationError, data: Any) -> RequestError:
    details = error.errors(include_url=False)[:_MAX_ERRORS]
    return RequestError([_explain(detail, data) for detail in details])


def field_error(location: Location, message: str) -> FieldError:
    return FieldError(".".join(map(str, location)) or "body", message)


def _magnitudes(data: Any, location: Location = ()) -> Iterator[tuple[Location, float]]:
    """How far from 1 each number is, on a log scale. A seed or a path count cannot overflow."""
    if isinstance(data, dict | list):
        for key, branch in data.items() if isinstance(data, dict) else enumerate(data):
            if key != "simulation":
                yield from _magnitudes(branch, (*location, key))
    elif isinstance(data, int | float):
        yield location, abs(math.log(abs(data) or 1))


def _explain(detail: ErrorDetails, data: Any) -> FieldError:
    location, context = _without_tags(detail["loc"], data), detail.get("ctx", {})
    message = detail["msg"].replace("Input should", "must").replace("List should", "must")
    if isinstance(refusal := context.get("error"), Refusal):
        location, message = (*location, *refusal.location), str(refusal)
    elif detail["type"] == "union_tag_invalid":
        known = context["expected_tags"].replace("'", "").split(", ")
        hint = suggestion(context["tag"], known)
        location, message = (*location, "type"), f"unknown type {context['tag'][:60]!r}; {hint}"
    elif detail["type"] == "union_tag_not_found":
        location, message = (*location, "type"), "is required"
    elif detail["type"] == "missing":
        message = "is required"
    elif detail["type"] in ("model_type", "model_attributes_type"):
        message = "must be an object"
    return field_error(location, message.replace(" after validation", ""))


def _without_tags(location: Location, data: Any) -> Location:
    """pydantic puts the chosen variant of each union in the path; the request has no such level."""
    kept: list[str | int] = []
    tag = None
    for key in location:
        if key == tag or str(key).startswith("<"):
            tag = None if key == tag else tag
            continue
        kept.append(key)
        try:
            data = data[key]
        except (LookupError, TypeError):
            data = None
        tag = data.get("type") if isinstance(data, dict) else None
    return tuple(kept)
