"""From a conductivity to voltages."""
