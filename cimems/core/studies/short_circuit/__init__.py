"""Short-circuit currents by the equivalent voltage source of IEC 60909-0."""
