"""From voltages to an image."""
