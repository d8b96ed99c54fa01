"""Both ends of a subtotal: a deputy adds up its team's shares, and its member takes that in.

With many plants, the signed file cuts each cell into *teams*, and gives each member one deputy in
each team. A deputy sees only shares that its member could open, and seals its subtotal for that
member alone. The member checks the rules on the whole sum, so a deputy needs none of its own.
"""

from collections.abc import Mapping

from sumcast.core.refusals import ProtocolError, RefusedError
from sumcast.privacy import field
from sumcast.privacy.sealing import Sealer
from sumcast.protocol import exchange
from sumcast.protocol.teams import Teams, subtotal_context
from sumcast.protocol.topic import Topic
from sumcast.v1 import sumcast_pb2 as pb


def add_up(
    plant: str, teams: Teams, topic: Topic, request: pb.Combine, sealer: Sealer
) -> pb.Answer:
    """As a deputy: the sum of these shares, sealed for the member that the plant serves."""
    team = teams.team_of.get(plant)
    served = {deputy: member for member, deputy in teams.deputies(topic, team).items()}
    if plant not in served or not request.parcels:
        raise ProtocolError("the plant is no deputy in this sum, or there is nothing to add")
    # Under another signed file these shares may be for another seat.
    conditions = request.parcels[0].conditions
    if conditions.deputies != teams.digest or any(
        p.conditions != conditions for p in request.parcels
    ):
        raise RefusedError(
            "terms", "the shares are not all on one set of conditions, for this file"
        )
    shares = exchange.unseal(topic, request.parcels, sealer)
    content = field.to_bytes(exchange.add(topic, list(shares.values())))
    context = subtotal_context(topic, list(shares), conditions)
    return pb.Answer(sealed={served[plant]: sealer.seal(served[plant], context, content)})


def open_subtotal(
    member: str, teams: Teams, topic: Topic, subtotal: pb.Subtotal, sealer: Sealer
) -> tuple[list[str], bytes]:
    """As a member: the plants that a subtotal holds, by its own deputy's word, and their share."""
    senders = teams.senders(subtotal)
    deputy = teams.deputies(topic, subtotal.team).get(member)
    if deputy is None:
        raise ProtocolError("the member has no deputy in this team")
    context = subtotal_context(topic, senders, subtotal.conditions)
    return senders, sealer.open(deputy, context, subtotal.sealed)


def check_deputies_accepted(
    teams: Teams, topic: Topic, request: pb.Combine, senders: Mapping[str, pb.Conditions]
) -> None:
    """A cell's shares may have gone to one signed file's deputies only, and subtotals need all to.

    Otherwise the coordinator could hold back a file, so that one colluder is a deputy for two
    seats. It could subtract what it saw from a member's answer, or vouch for plants that add
    nothing, and so get a second share of one plant.
    """
    tree = topic.federation.hierarchy
    vouched = {tree.cell(teams.plants[subtotal.team][0]) for subtotal in request.subtotals}
    for cell, plants in tree.by_cell(senders).items():
        named = {senders[plant].deputies for plant in plants}
        if len(named - {b""}) > 1 or (cell in vouched and named != {teams.digest}):
            raise RefusedError("terms", "the plants of a cell have not accepted the same deputies")
