"""A coordinator's HTTP application, called without sockets."""

import asyncio
from contextlib import closing, contextmanager

import httpx
from prometheus_client.parser import text_string_to_metric_families

from sumcast_coordinator.coordinator import Coordinator
from sumcast_coordinator.scheduler import RunScheduler
from sumcast_coordinator.service import HealthMonitor
from sumcast_coordinator.transport.admission import CallerCheck
from sumcast_coordinator.web.app import create_app
from sumcast_coordinator.web.view import View


class Site:
    """The application of a real coordinator, on a loop in this thread."""

    def __init__(self, nodes, coordinator, run):
        self.nodes, self.coordinator, self.run = nodes, coordinator, run
        self.view = View(coordinator, RunScheduler(coordinator), CallerCheck(coordinator))
        self.lookout = HealthMonitor(coordinator, self.view.scheduler)
        self.demand(None)

    def demand(self, token):
        self.app = create_app(self.view, token)
        transport = httpx.ASGITransport(self.app)
        self.client = httpx.AsyncClient(transport=transport, base_url="http://localhost:7451")

    def get(self, path, headers=None, **query):
        return self.run(self.client.get(path, headers=headers, params=query))

    def metrics(self):
        families = text_string_to_metric_families(self.get("/metrics").text)
        return {
            (sample.name.removeprefix("sumcast_"), *sample.labels.values()): sample.value
            for family in families
            for sample in family.samples
        }


@contextmanager
def site_of(nodes):
    with closing(Coordinator(nodes.coordinator)) as coordinator, asyncio.Runner() as runner:
        yield Site(nodes, coordinator, runner.run)
