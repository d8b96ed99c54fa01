"""Step 1 of a run: the plant's base forecast, with its variance and bounds."""

import numpy as np

from sumcast.arrays import Floats
from sumcast.node.errors import ErrorModel
from sumcast.node.work import compute
from sumcast.privacy.randomness import dither
from sumcast.protocol.topic import Topic, intraday_of, weighs_by_errors
from sumcast.reconcile.bounds import delta_bounds
from sumcast.state.store import Record
from sumcast_agent.values.plant import Plant


async def opening(plant: Plant, topic: Topic, fit: int, dither_key: bytes) -> dict[str, Floats]:
    """All that the plant needs to finish the run. Only `values` is shared.

    Its first row is the forecast that stands if the plant leaves the run, so it is within the
    bounds. `centre` keeps how far outside them a bought forecast was, which the optimum respects.
    """
    federation, batch = plant.federation, topic.batch
    bounds = federation.products[batch.product].bounds
    model, data = await plant.model(fit), await plant.data()
    first, last = federation.grid.slots([batch.first, batch.last]).tolist()
    signals = plant.signals(first, last, fit) if batch.product == "intraday" else ()
    base = await compute(len(batch), model.base, batch, data, signals)

    night = model.forecaster.night(batch.slots)
    ceiling = data.ceiling(batch.slots, batch.issued)
    wanted = base.informed
    if batch.product == "intraday":
        settings = intraday_of(federation)
        noise = dither(dither_key, batch.issues, settings.horizons).ravel()
        wanted = np.clip(wanted + settings.dither * plant.site.capacity_mw * noise, 0, ceiling)
    standing = np.where(night, 0.0, wanted if bounds == "none" else np.clip(wanted, 0, ceiling))
    arrays = {
        "values": standing,
        "standing": standing,
        "issued": batch.issued.astype(float),
        "slots": batch.slots.astype(float),
    }
    if topic.kind == "rehearsal":
        return arrays

    errors = model.errors[batch.product]
    classes, pinned = errors.classes(batch), night | plant.config.immutable
    quartiles = errors.quartiles[:, classes]
    lower, upper = delta_bounds(bounds, standing, ceiling, quartiles, pinned)
    variance = np.ones(len(batch))
    if weighs_by_errors(federation, batch):
        variance = _variance(plant, errors, batch.product, fit)[classes]
    return arrays | {
        "values": np.stack([standing, variance])[: topic.shape[0]],
        "alone": base.alone,
        "fallback": base.fallback.astype(float),
        "centre": wanted - standing,
        "variance": variance,
        "lower": lower,
        "upper": upper,
        "ceiling": ceiling,
        "classes": classes.astype(float),
        "fit": np.array(float(fit)),
    }


def _variance(plant: Plant, errors: ErrorModel, product: str, fit: int) -> Floats:
    """The variances first used with this fit. Late data must not change them after a restart."""
    shelf = f"variance/{product}/{len(errors.variance)}"
    if earlier := plant.store.get(shelf, fit, fit):
        return earlier.arrays["variance"]
    plant.store.put(shelf, Record.of(fit, fit, {}, {"variance": errors.variance}))
    return errors.variance
