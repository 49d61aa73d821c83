"""An operator's limits on one job's estimated cost.

The API applies them when it finishes a request's checks. It also stores them with the job, for the
worker that finishes the checks of a request which outran the API's budget.
"""

from dataclasses import dataclass
from typing import TYPE_CHECKING

from mcrisk.schema.errors import FieldError, RequestError

if TYPE_CHECKING:
    from mcrisk.schema.request import Cost, Request


@dataclass(frozen=True)
class JobLimits:
    """The values of `--max-job-hours` and `--max-job-megabytes`."""

    max_hours: float
    max_megabytes: int

    def enforce(self, request: "Request") -> "Cost":
        """The request's estimate; or, if that is over a limit, a `RequestError` that names it."""
        cost = request.cost()
        if cost.seconds > 3600 * self.max_hours:
            field = "paths" if request.simulation.paths else "target.max_paths"
            message = (
                f"the job would take about {cost.seconds / 3600:.3g} processor hours, and the "
                f"limit is {self.max_hours:g} (--max-job-hours, MCRISK_MAX_JOB_HOURS). Ask for "
                "fewer paths, or give a target with max_seconds"
            )
            raise RequestError([FieldError(f"simulation.{field}", message)])
        if cost.megabytes > self.max_megabytes:
            message = (
                f"the job would need about {cost.megabytes:,.0f} MB in each worker process, and "
                f"the limit is {self.max_megabytes:,} (--max-job-megabytes, "
                "MCRISK_MAX_JOB_MEGABYTES). Use fewer dates, assets or trades"
            )
            raise RequestError([FieldError("body", message)])
        return cost
