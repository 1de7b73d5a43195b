"""The two ways in which the gateway ends a step."""


class StopStep(BaseException):
    """Ends a step. Not an `Exception`, so that it passes through any solver."""


class RanksVoid(BaseException):
    """Ends a step for good: the fitness has returned constraints, which the points known so far lack."""
