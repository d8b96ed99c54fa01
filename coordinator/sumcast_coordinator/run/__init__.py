"""The steps of a run. `Coordinator.run` takes them in order."""
