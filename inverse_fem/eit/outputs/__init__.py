"""What `inverse-fem eit` writes: arrays, pictures and the page."""
