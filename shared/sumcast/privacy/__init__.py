"""The cryptography of a secure sum: a field, secret sharing, seals and keyed randomness.

    1. A plant rounds its values to fixed-point numbers in a finite `field`.
    2. It splits them into one share for each member of a committee (`shamir`). Any t shares are
       uniformly random, and any t + 1 give the values back.
    3. It encrypts each share for its member (`sealing`), so the coordinator can relay but not read.
    4. Each member adds up the shares that it got. A sum of shares is a share of the sum, so the
       answers of t + 1 members give the sum, and nothing else. Further answers show whether any is
       wrong (`decoding`).

Shares can also be multiplied once, which gives the cross-products for a VAR and takes 2t + 1
members. Shares and noise are drawn from cipher streams under the plant's secret key (`randomness`).
So a repeated request gets the same answer, and asking again cannot average the noise away.

Nothing here knows what is summed, or whether it may be. `sumcast.protocol` and the agent's `egress`
decide that.
"""
