"""Keys, certificates and the signed federation file: how nodes come to trust each other.

The coordinator relays every message, so it must not be the one to say who is in the federation.
An *authority*, which the consortium keeps apart from it, does that:

    a node                                      the authority
    makes its keys and a `request`      --->    approves it, and issues a certificate
                                                signs the `roster`: public settings and keys
    `install` checks and stores both    <---    and later perhaps a list of `revocations`

Private keys never leave the node's folder (`credentials`). People compare fingerprints by another
channel, which is what ties a request to its owner and a node to its authority. The certificate
serves mutual TLS with the coordinator. A plant's second key, listed in the roster, seals shares
for other plants, together with `daily_keys` that it signs itself and soon erases.

Each signed file and revocation list has a rising number. A node stores the newest that it has seen
(`held`), so nobody can take it back to an older one. `cli` is `sumcast ca`, `notices` words what
people are told, and `settings` and `addresses` serve both nodes' `init`.
"""
