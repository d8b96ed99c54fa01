"""A plain federation: the coordinator keeps to the protocol, so the sums hide each plant.

Values go in as they are. Only forecasts that could be solved for something else get a little noise.
"""

import numpy as np

from sumcast.core.arrays import Bools, Floats, Ints
from sumcast.forecast.anomalies import Window
from sumcast.forecast.pipeline import Pipeline
from sumcast.protocol.kinds import intraday_of, weighs_by_errors
from sumcast.protocol.topic import Topic
from sumcast.reconcile.weights import MIN_VARIANCE
from sumcast.v1 import sumcast_pb2 as pb
from sumcast.wire.arrays import unpack
from sumcast_agent.egress.disclosure.common import Disclosure, Offer
from sumcast_agent.egress.disclosure.table import DITHER
from sumcast_agent.egress.policy import least_dither
from sumcast_agent.records import FitVariance, fit_variances
from sumcast_agent.values.draft import Draft, draft


class PlainDisclosure(Disclosure):
    """See `Disclosure` for what each method decides."""

    def intervals(self, topic: Topic, request: pb.Share) -> Bools:
        """Those that the coordinator asks for, which are those that enough plants measured.

        Estimates can be guessed, so where most plants have a gap they would hide nobody.
        """
        return unpack(request.wanted, topic.shape) > 0

    def estimates(self, mw: Floats, slots: Ints, pipeline: Pipeline) -> Floats:
        """As they are."""
        return mw

    async def forecast(self, topic: Topic, fit: int) -> Draft:
        """Intraday with dither. Day-ahead with repeat dither, unless a vendor's passes as it is."""
        true = await draft(self._plant, topic.batch, fit)
        if (recent_error := true.issue.recent_error) is not None:  # Only intraday has one.
            share = DITHER.size if intraday_of(topic.federation).dither is None else 0.0
            least = least_dither(self._plant.config.policy, topic.federation) * self._capacity
            return true.moved_by(
                np.maximum(share * recent_error, least) * self._noise.dither(topic)
            )
        if true.inputs.data.drivers.passes_unchanged:
            return true
        return self._with_repeat_dither(topic, true)

    def offer(self, draft: Draft) -> Offer:
        """The variance of its errors. It offers no room, and answers prices instead."""
        if not weighs_by_errors(self._plant.federation, draft.batch.product):
            return Offer(np.ones(len(draft.batch)), *draft.bounds(draft.errors.proven))
        first = self._first_used(draft)
        proven = draft.errors.proven if first.proven is None else first.proven
        least = MIN_VARIANCE * self._capacity**2
        variance = np.where(draft.unproven(proven), least, first.variance[draft.classes])
        return Offer(variance, *draft.bounds(proven))

    def window(self, true: Window, pipeline: Pipeline) -> Window:
        """As they are."""
        return true

    def series(
        self, name: str, start: int, values: Floats, night: Bools, bounds: Floats | None = None
    ) -> Floats:
        """As it is."""
        return values

    def joins_block(self, measured: Bools) -> bool:
        """Only if it measured over half of it.

        A series that is mostly gaps is a few spikes, and its cross-products with a neighbour would
        be that neighbour's measurements.
        """
        return bool(2 * measured.sum() > len(measured))

    def keep_signals(self, product: str, first: int, signals: Floats, fit: int) -> None:
        """As they are."""
        self._plant.signals.keep(product, first, signals, fit, replace=True)

    def _first_used(self, draft: Draft) -> FitVariance:
        """A fit keeps the variances that it was first shared with.

        Otherwise corrected data would change them, and the change in the cell's sum would be this
        plant's alone.
        """
        errors = draft.errors
        at = draft.pipeline.base.at
        shelf = fit_variances(self._plant.store, draft.batch.product, len(errors.variance))
        kept = shelf.get(at, at)
        if kept is None:
            kept = FitVariance(first=at, last=at, variance=errors.variance, proven=errors.proven)
            shelf.put(kept)
        return kept
