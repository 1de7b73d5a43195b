"""How a setting is declared, parsed and spelled."""
