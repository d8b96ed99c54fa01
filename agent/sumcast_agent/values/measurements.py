"""The plant's output, as measured and as estimated."""

from sumcast.core.arrays import Floats, Ints
from sumcast.system.offload import compute
from sumcast_agent.values.plant import Plant


async def measured(plant: Plant, slots: Ints) -> Floats:
    """MW in each slot. NaN where there is no reading, or it failed the quality checks."""
    return (await plant.data()).measured.at(slots)


async def estimate(plant: Plant, slots: Ints, fit: int) -> Floats:
    """MW that the models of the time `fit` expect, from what was known as each slot began."""
    model = await plant.model(fit)
    return await compute(len(slots), model.estimate, slots, await plant.data())
