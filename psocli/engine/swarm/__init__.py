"""The particle swarm and its parts."""
