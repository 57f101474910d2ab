"""Bodies with electrodes, and images of fields on them."""
