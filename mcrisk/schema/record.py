"""The base of plans, tallies and results: data that goes to JSON and back without losing a bit."""

import base64
from typing import Annotated, Any, Self

import numpy as np
from pydantic import BaseModel, ConfigDict, PlainSerializer, PlainValidator

from mcrisk.numerics.arrays import Floats
from mcrisk.schema.descriptions import describe_fields


class Record(BaseModel):
    """Immutable data that the service makes, as opposed to a `Spec`, which a client sends."""

    model_config = ConfigDict(frozen=True, defer_build=True, json_schema_extra=describe_fields)

    def replace(self, **changes: Any) -> Self:
        """A copy with these fields changed, and not validated."""
        return self.model_copy(update=changes)


def _encode(array: Floats) -> dict[str, Any]:
    return {"shape": array.shape, "data": base64.b64encode(array.astype("<f8").tobytes()).decode()}


def _decode(value: Any) -> Floats:
    if isinstance(value, np.ndarray):
        return value
    numbers = np.frombuffer(base64.b64decode(value["data"]), dtype="<f8")
    return numbers.reshape(value["shape"]).astype(np.float64)


Array = Annotated[Floats, PlainValidator(_decode), PlainSerializer(_encode, when_used="json")]
"""A record's NumPy array. In JSON it is its shape and its little-endian doubles in base64."""
