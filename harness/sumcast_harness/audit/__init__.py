"""`sumcast audit`: what each party of a simulated federation could recover about each plant.

Secure sums hide the shares, but their results still say something about each plant. The audit
measures how much, by attacking. `run` takes these steps:

1. `recording` runs a backtest with a tap on each channel, and keeps every number that was opened.
2. `parties` lists the attackers: each owner, the coordinator, and coalitions of it with t owners.
3. `views` gives each party two sets of features. Its *baseline* is its own data and, for the
   coordinator, the sums of measurements. Its *view* adds all else that it received.
4. `attacks` regresses a victim's true values on each set, and scores that on later times. The
   attacker is granted the truth for the earlier ones, which a real attacker would seldom have.
5. `findings` collects the errors, and `output` writes them.

An error is the RMSE in % of the victim's capacity, so lower means more exposed. A better attack may
recover more, so a high error is evidence and not a proof.

All those parties keep to the protocol. In `hostile`, the coordinator and its colluders do not.
"""
