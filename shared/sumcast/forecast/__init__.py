"""What a plant and a group have in common: data, models and error statistics."""
