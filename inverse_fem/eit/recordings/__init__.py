"""From the files of an instrument to frames of voltages."""
