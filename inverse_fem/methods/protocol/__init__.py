"""What the driver and a method say to each other. Begin with ``algorithm.py``."""
