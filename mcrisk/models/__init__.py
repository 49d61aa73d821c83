"""One file per model: its fields and its step. A model is served once it is in the union."""

from typing import Annotated

from pydantic import Field

from mcrisk.models.black_scholes import BlackScholes
from mcrisk.models.multi_black_scholes import MultiBlackScholes

AnyModel = Annotated[BlackScholes | MultiBlackScholes, Field(discriminator="type")]
