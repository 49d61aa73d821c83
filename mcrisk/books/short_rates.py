"""The numbers that a request may give for a currency's short-rate model."""

from collections.abc import Mapping
from typing import Annotated

from pydantic import Field

from mcrisk.calibration.hull_white import DEFAULT_MEAN_REVERSION, MeanReversion
from mcrisk.schema.base import Spec


class ShortRateNumbers(Spec):
    """A currency's Hull–White model."""

    mean_reversion: MeanReversion = DEFAULT_MEAN_REVERSION
    """Per year."""
    sigma: Annotated[float, Field(ge=0, le=1)] | None = None
    """The short rate's normal volatility, as a decimal. By default it is fitted."""


ShortRateModels = Mapping[str, ShortRateNumbers]
"""By currency."""
