"""Standard governors and frequency services, to be called inside a model's `rhs`.

Each takes the frequency deviation in Hz and returns the change in the power that it injects:

    steam = blocks.TGOV1(x.f, R=p.droop, rating=5000, name="steam")

It brings its own states. Each argument that is left out becomes a parameter, here `steam_T1` and
so on, which a config can set or sample.
"""

from freqbound.blocks.block import Block, State, block
from freqbound.blocks.diesel_governor import DEGOV1
from freqbound.blocks.filters import lag, lead_lag, limited_lag, washout
from freqbound.blocks.general_governor import GGOV1
from freqbound.blocks.governors import GAST, HYGOV, IEEEG1, IEESGO, TGOV1
from freqbound.blocks.hydro_governors import IEEEG2, IEEEG3, PIDGOV
from freqbound.blocks.relays import load_shedding, rocof_relay
from freqbound.blocks.services import battery, fast_frequency_response, wind_inertia

#: The blocks that turn a frequency into a power, by name.
LIBRARY: dict[str, Block] = {
    entry.__name__: entry
    for entry in (
        *(TGOV1, IEEEG1, IEESGO, HYGOV, IEEEG2, IEEEG3, PIDGOV, GAST, GGOV1, DEGOV1),
        *(load_shedding, rocof_relay, fast_frequency_response, battery, wind_inertia),
    )
}

__all__ = [
    "DEGOV1",
    "GAST",
    "GGOV1",
    "HYGOV",
    "IEEEG1",
    "IEEEG2",
    "IEEEG3",
    "IEESGO",
    "LIBRARY",
    "PIDGOV",
    "TGOV1",
    "Block",
    "State",
    "battery",
    "block",
    "fast_frequency_response",
    "lag",
    "lead_lag",
    "limited_lag",
    "load_shedding",
    "rocof_relay",
    "washout",
    "wind_inertia",
]
