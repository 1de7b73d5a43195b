"""What an asynchronous run needs of a method. runner/asynchronous.py drives it."""

from typing import Protocol

from psocli.engine.asynchronous import side_by_side
from psocli.engine.core.context import Context
from psocli.engine.core.points import Scores
from psocli.engine.core.proposals import Proposals
from psocli.engine.core.state import SearchState
from psocli.engine.portfolio import front_search


class AskAndTell(Protocol):
    """Both are functions of their arguments, as a step is, and return a new `search`. A module will do.

    Neither may evaluate the fitness; `context.evaluate.constraints` is allowed in `ask`. `search` may come from a
    synchronous run. A point that was asked for may never be told, and one with the tag `NOBODY` may be told unasked.
    """

    def ask(
        self, search: SearchState, pending: Proposals, count: int, workers: int, context: Context
    ) -> tuple[Proposals, SearchState]:
        """At most `count` points. Those that cost nothing are told at once, and it is then asked again."""

    def tell(self, search: SearchState, asked: Proposals, scores: Scores, context: Context) -> SearchState:
        """`scores` has a row for each of `asked`, in the order of arrival."""


def choose(context: Context) -> AskAndTell:
    return front_search if context.space.several_objectives else side_by_side
