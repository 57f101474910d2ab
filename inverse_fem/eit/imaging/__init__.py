"""From a frame of a tank to its image. ``imager`` runs the stages, so begin to read there."""
