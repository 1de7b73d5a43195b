"""What `pso check` says a budget would cost in time."""

from math import inf

from psocli.config.settings.checks import USUAL_POPULATION
from psocli.config.settings.options import Options
from psocli.engine.surrogate import trust_region
from psocli.runner import budget
from psocli.views.formatting import duration
from psocli.views.settings.check import block

QUICK = 1e-3  # seconds for an evaluation


def planned_evaluations(options: Options) -> float:
    """The most that the limits on evaluations and generations allow; infinite if that is not known beforehand."""
    if options.in_rounds or not options.population_size:  # their generations differ in size
        return options.max_evaluations
    each = 1 + (options.tabu_rounds * options.tabu_neighbours if options.algorithm == "tabu" else 0)
    moves = options.generations - options.initial_generation
    return min(options.max_evaluations, options.population_size * (1 + moves * each) + len(options.pop_init_best or ()))


def _in_a_generation(options: Options, workers: int) -> int:
    """How many evaluations a synchronous run has under way, about."""
    usual = trust_region.BATCH if options.algorithm == "auto" and not options.vectorized else workers
    return max(1, min(workers, options.population_size or usual))


def _the_other_way(options: Options, seconds: float, workers: int, count: float) -> list[str]:
    """The estimate with `asynchronous` switched."""
    at_once = _in_a_generation(options, workers) if options.asynchronous else budget.at_once(options, workers)
    each, timed = seconds / at_once, options.time_limit < count * seconds / at_once
    if timed:
        estimate = f"about {float(f'{options.time_limit / each:.2g}'):,.0f} fit in {duration(options.time_limit)}"
    else:
        estimate = (
            f"{'they' if count < inf else '1,000'} take about {duration(each * (count if count < inf else 1000))}"
        )
    return [
        f"with asynchronous: {str(not options.asynchronous).lower()}, {at_once} at a time, {estimate}",
        "only a synchronous run is slowed further by uneven run times",
    ]


def cost(options: Options, seconds: float, at_once: int) -> str:
    """`seconds` is the time of one evaluation, and `at_once` how many run at a time."""
    workers, ours = at_once, options.in_rounds and not options.vectorized
    at_once = budget.at_once(options, workers) if options.asynchronous else _in_a_generation(options, workers)
    slow, count = seconds / at_once, planned_evaluations(options)
    # One point cannot tell whether a batch costs as much as its points, or no more than one of them.
    fast = min(slow, seconds / (options.population_size or USUAL_POPULATION)) if options.vectorized else slow
    what = "evaluations" + (", in batches," if options.vectorized else f", {at_once} at a time," * (at_once > 1))

    def span(least: str, most: str) -> str:
        return f"about {most}" if least == most else f"{least} to {most}"

    if options.time_limit < count * fast:
        least, most = (f"{float(f'{options.time_limit / each:.2g}'):,.0f}" for each in (slow, fast))
        estimate = f"{span(least, most)} {what} fit in {duration(options.time_limit)}"
    elif count < inf:
        total = span(duration(count * fast), duration(min(count * slow, options.time_limit)))
        more = ", and hybrid_fcn adds its own" * bool(options.hybrid_fcn and count < options.max_evaluations)
        estimate = f"{count:,.0f} {what} take {total}{more}"
    else:
        estimate = f"every 1,000 {what} take {span(duration(1000 * fast), duration(1000 * slow))}"
    lines = [f"this evaluation took {duration(seconds)}", estimate]
    if ours and workers > 1:
        lines += _the_other_way(options, seconds, workers, count)
    return block("Time", lines + ["the search adds its own time to so quick a function"] * (fast < QUICK))
