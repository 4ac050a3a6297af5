"""A rig's geometry and sensor model: how they are measured, stored and judged."""
