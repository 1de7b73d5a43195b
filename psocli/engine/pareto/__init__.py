"""The search for a front: a swarm whose leaders are the front, and models that propose points for it."""
