"""Solution spaces: force corridors of a vehicle, and boxes of parameter ranges."""
