"""One file per model: its fields and its step. Requests can name a model once it is in the
union."""

from typing import Annotated

from pydantic import Field

from mcrisk.models.black_scholes import BlackScholes
from mcrisk.models.cev import Cev
from mcrisk.models.cir import Cir
from mcrisk.models.custom_diffusion import Diffusion
from mcrisk.models.gaussian_rates import HullWhite, Vasicek
from mcrisk.models.heston import Heston
from mcrisk.models.hyperbolic import Hyperbolic
from mcrisk.models.lmm import Lmm
from mcrisk.models.local_volatility import LocalVolatility
from mcrisk.models.merton_jump import MertonJump
from mcrisk.models.multi_black_scholes import MultiBlackScholes
from mcrisk.models.sabr import Sabr
from mcrisk.models.smile_copula import SmileCopula

AnyModel = Annotated[
    BlackScholes
    | MultiBlackScholes
    | LocalVolatility
    | Cev
    | Heston
    | Sabr
    | MertonJump
    | Diffusion
    | SmileCopula
    | Vasicek
    | HullWhite
    | Cir
    | Hyperbolic
    | Lmm,
    Field(discriminator="type"),
]
