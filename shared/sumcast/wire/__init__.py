"""How messages travel. Their classes are generated from `protos/` into `sumcast.v1`.

Agent and coordinator see only a `channel.Channel`, a two-way pipe of whole messages. Over the
network it is one gRPC stream, on which messages are cut into numbered frames. In a backtest it is a
pair of queues, so the same code runs in both. `arrays` packs numbers into messages.

All that arrives is a peer's word. A wrong version, order, size or shape, or a value that is not
finite, raises `ProtocolError` here, before anything uses it.
"""
