"""The loop: step, record, and test for a stop."""

import numpy as np

from psocli.engine import step
from psocli.engine.local import hybrid
from psocli.evaluation.interruptions import RanksVoid, StopStep
from psocli.runner.finishing import finish
from psocli.runner.run import Run

# Freeing one untouched block of this size teaches glibc to keep such memory. It would otherwise give a large
# swarm's arrays back to the system in every generation, and fault them in again.
HEAP_HINT = 30 << 20
UNCONFIRMED = (
    "The results are noisy, and the run ended before its best point could be confirmed. The value is a single "
    "sample, and probably too good: resume with a larger budget."
)


def run_to_end(run: Run) -> None:
    state, generations = run.state, run.generations
    np.empty(HEAP_HINT, np.uint8)
    # An unstable swarm may overflow; such points are never evaluated.
    with np.errstate(all="ignore"), generations.previewing():
        generations.resume_callbacks()
        if state.pending:
            _search_asynchronously(run)
        if state.stop is None:
            _search(run)
        if state.fruitless:
            generations.save()  # with the stop in it, so that a resume begins anew
            raise generations.no_number()
        finish(run)
        if run.noisy and not (state.closing and state.closing.noise):
            run.gateway.warn(UNCONFIRMED)
        generations.finish_callbacks()


def _search(run: Run) -> None:
    state = run.state
    while not run.search_is_over():
        if run.options.asynchronous and not (state.budget or step.is_unscored(state.search)):
            _search_asynchronously(run)
            return
        state.budget = state.budget or run.snapshot()
        run.gateway.begin(state.step, state.budget.funccount)
        try:
            after = step.step(state.search, run.context(state.budget))
        except StopStep:
            run.cut_short(state.search.phase if state.phase == hybrid.PHASE else state.phase)
            return
        except RanksVoid:
            after = step.without_ranks(state.search.swarm, state.counts.best)
        moved = after.swarm is not state.search.swarm
        state.search, state.step, state.budget = after, state.step + 1, None
        run.keep_generator()
        if moved or run.generations.unrecorded:
            run.generations.end(after.phase)


def _search_asynchronously(run: Run) -> None:
    from psocli.runner.asynchronous import AsynchronousLoop  # few runs need it

    run.limit_search()
    AsynchronousLoop(run).run()
