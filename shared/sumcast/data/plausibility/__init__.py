"""Question input that reads without error but cannot be right.

Each check gives a sentence with what it saw, the likely cause and the cure, and quotes no
measurement. Its thresholds lie well beyond what real plants and weather do, as a note that is
often wrong is soon not read.
"""

from collections import defaultdict
from dataclasses import replace

from sumcast.core.grid import Grid
from sumcast.core.series import Series
from sumcast.data.plausibility.leaks import without_measurements
from sumcast.data.plausibility.power import forecast_notes, power_notes
from sumcast.data.plausibility.timing import night_note, timing_notes
from sumcast.data.plausibility.weather import unit_notes
from sumcast.models.forecaster import Drivers
from sumcast.models.site import Site


def question(site: Site, grid: Grid, power: Series, drivers: Drivers) -> tuple[Drivers, list[str]]:
    """The drivers without any column of measured power, and the notes on a node's input."""
    at_night = night_note(site, grid, power)
    notes = [*power_notes(site, grid, power), *filter(None, [at_night])]
    weather = []
    sources: dict[str, list[int]] = defaultdict(list)
    for number, given in enumerate(drivers.weather, 1):
        runs, found = without_measurements(given, grid, power)
        weather.append(runs)
        found += unit_notes(site, grid, power, runs)
        # If the plant's own place or time is in doubt, nothing can be timed against it.
        found += [] if at_night else timing_notes(site, grid, power, runs)
        for text in found:
            sources[text].append(number)
    for text, numbers in sources.items():
        which = "" if len(numbers) == len(weather) else f" (source {', '.join(map(str, numbers))})"
        notes.append(f"in the weather{which}, {text}")
    for number, runs in enumerate(drivers.vendors, 1):
        name = f"bought forecast {number}" if len(drivers.vendors) > 1 else "the bought forecast"
        notes += [f"{name} {text}" for text in forecast_notes(site, grid, power, runs)]
    return replace(drivers, weather=tuple(weather)), notes
