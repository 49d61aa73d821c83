"""What clients see of a run, as the JSON text in which the store keeps it."""

import dataclasses
import json
from typing import Any

from pydantic_core import to_json

from mcrisk.montecarlo.run import Run
from mcrisk.schema.warning import JobWarning

_RESTARTED = JobWarning(
    "job_restarted",
    "Another version of mcrisk began this job. It was started again, wholly on this one, so the "
    "result is sound.",
)


def stored_views(run: Run, seconds: float, was_restarted: bool = False) -> dict[str, str]:
    """The job's stored `view` and `brief`: what clients see of it, in full and in a listing."""
    outcome = run.outcome(seconds)
    warnings = outcome["diagnostics"]["warnings"] if outcome["diagnostics"] else []
    if was_restarted and outcome["diagnostics"]:
        warnings.append(_RESTARTED.message)
        outcome["diagnostics"]["warning_details"].append(dataclasses.asdict(_RESTARTED))
    brief = {"progress": outcome["progress"], "headline": run.headline, "warnings": len(warnings)}
    return {"view": _finite_json(outcome), "brief": json.dumps(brief)}


def _finite_json(value: Any) -> str:
    """JSON in ASCII, written faster than `json.dumps` does it. NaN or infinity is an error."""
    text = to_json(value, ensure_ascii=True, inf_nan_mode="constants").decode()
    may_not_be_finite = "NaN" in text or "Infinity" in text  # or a trade may be so named
    return json.dumps(value, allow_nan=False) if may_not_be_finite else text
