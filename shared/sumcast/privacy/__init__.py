"""The cryptography of a secure sum: a field, secret sharing, seals and keyed randomness."""
