"""`Request`, the base class of every kind of request: how one is read, checked and costed."""

import contextlib
import math
import secrets
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from datetime import date
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, ValidationError

from mcrisk.schema import limits
from mcrisk.schema.base import Reading, Spec
from mcrisk.schema.errors import (
    OVERFLOW_ADVICE,
    ComputationError,
    Location,
    Refusal,
    RequestError,
    failing_on_overflow,
    field_error,
)
from mcrisk.schema.fields import parse_date
from mcrisk.schema.simulation import Simulation
from mcrisk.schema.validation_errors import explained

Uploads = Callable[[str, str], Any]
"""Gives the stored upload of this kind ("history", "market" or "book") and id, or None."""

_IDLE_PROCESS_MEGABYTES = 300
"""A worker process with its libraries and kernels loaded, before any job."""
_NARROWEST_TILE_PATHS = 16
"""Paths are simulated at least this many at a time, however large each is."""
_USUAL_TILE_NUMBERS = 2**23
"""Small paths are simulated more at a time, up to about this many numbers."""
_SEED_BITS = 53
"""A drawn seed must survive a JavaScript client, whose numbers are doubles."""


@dataclass(frozen=True)
class Cost:
    """A job's estimated processor time and memory, before any pilot run."""

    seconds: float
    """Of one processor, if the run goes on to its cap."""
    megabytes: float
    """Of one worker process."""


class Request(Spec):
    """The fields that every kind of request has.

    A request is checked in two stages. `read` checks its form, limits, names and missing inputs,
    in time proportional to its size. `check` does whatever needs real computing. The API always
    finishes the first, and may leave the second to a worker.
    """

    label: Annotated[str, Field(max_length=limits.LABEL_CHARACTERS)] | None = None
    """Free text by which to find the job again. It has no effect on the result."""
    valuation_date: Annotated[date, BeforeValidator(parse_date)] | None = None
    """Today's date. With it, any time may be an ISO date, counted as Actual/365 Fixed."""
    simulation: Simulation = Simulation()
    """The paths or the target, the seed and the techniques. Each has a default."""

    @classmethod
    def parse(cls, data: Any, uploads: Uploads = lambda _kind, _id: None) -> Self:
        """The request that decoded JSON describes, after both stages; or a `RequestError`."""
        request = cls.read(data, uploads)
        with reporting_faults(data):
            request.check()
        return request

    @classmethod
    def read(cls, data: Any, uploads: Uploads = lambda _kind, _id: None) -> Self:
        """The request after the first stage of its checks; or a `RequestError`."""
        with reporting_faults(data):
            request = cls.model_validate(data)
            request.attach(uploads)
            request.check_inputs()
        return request

    @classmethod
    def model_validate(cls, obj: Any, **options: Any) -> Self:
        """Validate the fields, passing the valuation date to each time that is given as a date."""
        options.setdefault("context", Reading(cls.today_in(obj)))
        return super().model_validate(obj, **options)

    @classmethod
    def today_in(cls, data: Any) -> date | None:
        """The date from which the times of a request count, read before it is validated."""
        with contextlib.suppress(Refusal):  # the field itself reports a bad one
            day = parse_date(data.get("valuation_date")) if isinstance(data, dict) else None
            return day if isinstance(day, date) else None
        return None

    def attach(self, uploads: Uploads) -> None:
        """Look up the stored uploads that the request names, and refuse any that is missing."""

    def check_inputs(self) -> None:
        """Refuse sizes past a limit, unknown names and missing inputs.

        It takes time and memory in proportion to the request's text: it builds no graph, and fits,
        bootstraps and factorises nothing.
        """

    def check(self) -> None:
        """Refuse whatever else cannot be computed. It may build the graph, bootstrap or fit."""

    def seeded(self, seed: int | None = None) -> Self:
        """This request with a seed: its own if it has one, else the one given, else a new one."""
        if self.simulation.seed is not None:
            return self
        seed = new_seed() if seed is None else seed
        simulation = self.simulation.model_copy(update={"seed": seed})
        return self.model_copy(update={"simulation": simulation})

    @property
    def seed(self) -> int:
        """The seed of a request that has been `seeded`."""
        assert self.simulation.seed is not None
        return self.simulation.seed

    def path_cost(self) -> tuple[float, int]:
        """The nanoseconds that one path takes, and how many numbers it keeps in memory."""
        return 0.0, 0

    def cost(self) -> Cost:
        """The estimate that an operator's limits on a job are compared with."""
        (nanoseconds, numbers), goal = self.path_cost(), self.simulation.goal
        seconds = 1e-9 * nanoseconds * self.simulation.max_paths
        seconds = min(seconds, goal.max_seconds) if goal and goal.max_seconds else seconds
        tile_numbers = max(_NARROWEST_TILE_PATHS * numbers, _USUAL_TILE_NUMBERS)
        return Cost(seconds, _IDLE_PROCESS_MEGABYTES + tile_numbers * 8 / 2**20)


def new_seed() -> int:
    """A seed for a request that gives none."""
    return secrets.randbits(_SEED_BITS)


@contextlib.contextmanager
def reporting_faults(data: Any) -> Iterator[None]:
    """Turn whatever a check of the request `data` raises into a `RequestError`."""
    try:
        with failing_on_overflow():
            yield
    except ComputationError:
        location, _ = max(_magnitudes(data), key=lambda found: found[1], default=((), 0.0))
        message = "is the most extreme number of a request that overflows double precision"
        raise RequestError([field_error(location, f"{message}. {OVERFLOW_ADVICE}")]) from None
    except ValidationError as error:
        raise explained(error, data) from None
    except Refusal as refusal:
        raise refusal.as_request_error() from None


def _magnitudes(data: Any, location: Location = ()) -> Iterator[tuple[Location, float]]:
    """How far from 1 each number is, on a log scale. A seed or a path count cannot overflow."""
    if isinstance(data, dict | list):
        for key, branch in data.items() if isinstance(data, dict) else enumerate(data):
            if key != "simulation":
                yield from _magnitudes(branch, (*location, key))
    elif isinstance(data, int | float):
        yield location, abs(math.log(abs(data) or 1))
