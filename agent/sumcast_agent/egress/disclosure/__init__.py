"""How the plant's true values become what it shares. Read `table` first.

A federation is plain or guarded. The signed file says which, and `disclosure_for` is the one place
where that picks what happens to a value. Whatever makes a value asks the `Disclosure` that it
returns.

    table    Each thing that leaves: what it is made from, its noise, and the attack that answers.
    common   The choices that a disclosure makes, one method for each.
    plain    For a coordinator that is curious, and keeps to the protocol.
    guarded  For one that may ask anything, with colluders.
    veil     The stored noise on a guarded plant's series.
    noise    Where all draws come from.

The guard never reaches inside the pipeline. It runs the same pipeline on other inputs, and adds
noise to what comes out. It also has stricter rules on who may be summed with whom. Those are one
table too, `sumcast.protocol.mode`, which `once`, `committee` and `policy` consult as `topic.mode`.
"""

from sumcast_agent.egress.disclosure.common import Disclosure
from sumcast_agent.egress.disclosure.guarded import GuardedDisclosure
from sumcast_agent.egress.disclosure.noise import Noise
from sumcast_agent.egress.disclosure.plain import PlainDisclosure
from sumcast_agent.values.plant import Plant


def disclosure_for(plant: Plant, secret: bytes) -> Disclosure:
    """That of the plant's signed federation file. Its noise derives from `secret`."""
    chosen = GuardedDisclosure if plant.federation.guarded else PlainDisclosure
    return chosen(plant, Noise(plant, secret))
