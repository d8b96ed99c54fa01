"""All that decides what leaves a plant. `disclosure/table.py` lists each thing that does.

How a value leaves
------------------
The agent opens no port. It dials the coordinator, says hello, and from then on only replies,
apart from announcing a new public key each day. The coordinator wants sums, never single values,
and gets one like this:

1. It names a *topic*: a kind of sum, a span of time, and a *committee* of plants. Reading it into a
   `sumcast.protocol.topic.Topic` refuses a committee of too few owners, and a kind of sum that the
   federation does not allow.
2. The plant checks the request, works out its true values, and passes them through its
   *disclosure*, which may add noise. Counts and deltas have none. It stores a *claim* on that span
   of time.
3. It splits the result into secret shares, and seals one for each member of the committee, and in
   a large federation for that member's *deputy* too. The coordinator relays them and cannot read
   them. Any t shares say nothing, where t is the number of owners that may collude, and any t + 1
   give the value away. `sumcast.protocol.exchange` draws new shares for each topic and value.
4. Each member checks that the sum covers enough owners, adds up its shares, and answers. From t + 1
   answers the sum's *reader* gets the sum. Most sums are by *cell*, which is the plants that belong
   to exactly the same groups.

Plants also help each other through a *VAR*, a linear model of all their series. It is fitted on
*moments*: the products of those series, added up over a *block* of weeks. For these, members
multiply shares, so all must answer, and the result goes to a *holder*. Each plant then gets a
*signal*: the sum of the others' series, each times a coefficient that the coordinator has chosen.

An *issue* is what is forecast at one time, and a *run* is the exchange that makes it. A *rehearsal*
is a forecast for a past issue, by models that had not seen its time. A *fit* is the time as of
which the models are trained. The coordinator chooses all of these.

So the agent has two parts to play. It contributes its own values, and as a member it protects those
of the other plants. Five rules hold in every federation:

1. No small sums: a sum covers at least `min_plants` owners.             policy, committee
   If guarded, they must hide each other by kind and size too.
2. Once only: a value goes into one sum, over one set of plants.          once, after_restore
3. Moments, from which a VAR is fitted, cover long and fixed blocks.      policy
4. A neighbour signal mixes the series of a crowd of plants.              policy, committee
5. Every message is in the ledger before it leaves.                       agent, ledger

Rule 2 has two exceptions, both in plain federations only: deltas are summed again in each round,
and a block may go to another committee with the same values. Rules 1 and 4 count the owners that
take part, even one whose value is zero or whose coefficient is tiny.

The rules stop a coordinator that is curious. A *guarded* federation also withstands one that asks
the wrong questions, by more noise (`disclosure`) and more rules (`sumcast.protocol.mode`). The
signed file says which kind a federation is, and a newer file can change that, unless the plant's
own policy demands a guard.

The order to read in
--------------------
    agent          The one exit to the federation, `Agent._send`.
    revocation     Nothing is shared under an expired file, or with a revoked key.
    rotation       Which keys each seal is under, so that stolen ones do not open the past.
    own_keys       Making and erasing the plant's daily keys.
    requests       Which checks each request passes, and what the reply may hold.
    policy         The plant's own conditions, and the sizes below which nothing is shared.
    contributions  What the plant puts into each sum by cell.
    deltas         The same for the rounds of reconciliation.
    series         The same for the VARs' moments and signals.
    disclosure/    What is done to those values first, in a plain federation and in a guarded one.
    once           The claims.
    after_restore  The claims that a backup may lack.
    committee      As a member: the rules for combining other plants' shares.
    deputy         In a large federation: adding up some of those shares for a member.
    recipient      As the reader of a signal or a block: what is told of the check on it.
    holder         As a holder: what is told of a block's moments.
    ledger         The record of every message.

`sumcast_agent.values` works out the plant's true values, and cannot send them: it may import
neither this package nor the code that makes shares.

Two other things use the network, and only if the plant's own settings ask for them.
`sumcast.delivery` sends the plant's forecasts where its owner wants them, and
`sumcast.data.sources` fetches its data. A weather service that it fetches from learns the plant's
location.
"""
