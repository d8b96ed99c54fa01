"""Generated from `protos/sumcast/v1` by `make protos`."""
