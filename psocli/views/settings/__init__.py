"""The settings as text: `pso check`, the reference and the schema."""
