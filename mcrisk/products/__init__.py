"""One file per product family: its fields and its payoff. Requests can name a product once it is in
the union."""

from mcrisk.products.asian import Asian
from mcrisk.products.autocallable import Autocallable
from mcrisk.products.barrier import Barrier
from mcrisk.products.bond import ZeroCouponBond
from mcrisk.products.cap import Cap, Caplet
from mcrisk.products.european import Digital, Forward, Straddle, Vanilla
from mcrisk.products.lookback import Lookback
from mcrisk.products.multi_asset import Basket, Rainbow
from mcrisk.products.script import Script
from mcrisk.products.strike_switch import StrikeSwitch
from mcrisk.products.swap import Swap, Swaption

SingleProduct = (
    Vanilla
    | Forward
    | Straddle
    | Digital
    | Asian
    | Lookback
    | Barrier
    | StrikeSwitch
    | Basket
    | Rainbow
    | Autocallable
    | Script
    | ZeroCouponBond
    | Caplet
    | Cap
    | Swap
    | Swaption
)
