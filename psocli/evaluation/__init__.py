"""The gateway: it counts evaluations, keeps the budget, and answers from memory what was paid for before."""
