"""Watch, and if need be break, what passes between the coordinator and each plant."""

from sumcast.v1 import sumcast_pb2 as pb


class Wiretap:
    """Pass `tap` to the inline engine. `interfere(plant, request)` may return True to refuse."""

    def __init__(self, interfere=None):
        self.received = []
        """(plant, request, reply, the reply's bytes) for everything that the coordinator got."""
        self.interfere = interfere or (lambda plant, request: False)

    def tap(self, plant, channel):
        return _Tapped(self, plant, channel)


class _Tapped:
    def __init__(self, wiretap, plant, channel):
        self._wiretap, self._plant, self._channel = wiretap, plant, channel
        self._requests = {}

    async def send(self, message):
        request = pb.Request.FromString(message)
        self._requests[request.id] = request
        if self._wiretap.interfere(self._plant, request):
            message = pb.Request(id=request.id).SerializeToString()  # An empty one is refused.
        await self._channel.send(message)

    async def receive(self):
        message = await self._channel.receive()
        reply = pb.Reply.FromString(message)
        self._wiretap.received.append((self._plant, self._requests.get(reply.id), reply, message))
        return message
