"""All that decides what leaves a plant."""
