"""How `auto` and `swarm` combine the methods: rounds, their stages, and when to restart or stop."""
