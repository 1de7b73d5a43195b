"""How much of the budget the search may use, and how it looks from the start of a step."""

from math import inf

from psocli.config.settings.options import Options
from psocli.engine.core.context import BudgetSnapshot
from psocli.store.state import RunState

# An asynchronous run spreads its budget over so many rounds of evaluations, each of which can learn from the last.
MIN_ROUNDS = 8
MIN_AT_ONCE = 4


def at_once(options: Options, workers: int) -> int:
    """How many workers an asynchronous run uses. A budget that is spent all at once would buy only random points."""
    return int(min(workers, max(MIN_AT_ONCE, options.max_evaluations / MIN_ROUNDS)))


def search_limit(options: Options, size: int) -> float:
    """`max_evaluations`, less what is kept back for hybrid_fcn. `size` is the number of free variables."""
    if options.hybrid_fcn is None or options.max_evaluations == inf:
        return options.max_evaluations
    return options.max_evaluations - min(options.max_evaluations // 5, 100 * (size + 1))


def snapshot(state: RunState, options: Options, limit: float, size: int) -> BudgetSnapshot:
    """It reads the clock only through the checkpoint, and only if time is the one budget."""
    generation, funccount, generations = max(state.generation, 0), state.counts.funccount, options.generations
    if generations < inf or limit < inf:
        fraction = max(generation / max(generations, 1), funccount / limit)
        left = min(limit - funccount, (generations - generation) * max(10, size))
    else:
        fraction = state.seconds / options.time_limit
        left = funccount * (1 / fraction - 1) if fraction else inf
    return BudgetSnapshot(generation, funccount, min(fraction, 1.0), left, state.counts.best, state.counts.front)
