"""The referees. They count every call, and note when a target is first reached inside the bounds."""

import numpy as np

TARGETS = np.logspace(2, -8, 51)


class Over(BaseException):
    """The budget is spent, or there is nothing left to reach."""


class Referee:
    """Solvers see `lower`, `upper` and `budget`, and call it with one point in each row."""

    constrained = False

    def __init__(self, function, optimum, lower, upper, budget, targets=TARGETS):
        self._function, self._optimum, self._targets = function, optimum, targets
        self.lower, self.upper, self.budget = np.array(lower, float), np.array(upper, float), budget
        self.count = 0
        self._next = 0  # the first target that is not met yet
        self.reached = np.full(len(targets), np.inf)  # the evaluation at which each target was met

    def __call__(self, points):
        points = np.atleast_2d(points)
        allowed = points[: self.budget - self.count]
        values, errors = self._judge(allowed)
        if self._next < len(self._targets) and (errors <= self._targets[self._next]).any():
            errors[((allowed < self.lower) | (allowed > self.upper)).any(axis=1)] = np.inf
            while self._next < len(self._targets) and (met := errors <= self._targets[self._next]).any():
                self.reached[self._next] = self.count + 1 + met.argmax()
                self._next += 1
        self.count += len(allowed)
        if self.count >= self.budget or self._next == len(self._targets):
            raise Over
        return values

    def _judge(self, points):
        values = np.array(self._function(points), float).reshape(len(points))
        return values, values - self._optimum

    def one(self, point):
        return float(self(point)[0])


class ConstrainedReferee(Referee):
    """Gives {"f", "c", "ceq"}. A run either solves the problem, which meets every target, or meets none."""

    constrained = True

    def __init__(self, problem, best, budget):
        self._problem = problem
        self.equalities, self.inequalities = self._problem.get_nec(), self._problem.get_nic()
        super().__init__(None, self._problem.fitness(best)[0], *self._problem.get_bounds(), budget)

    def _judge(self, points):
        rows = np.array([self._problem.fitness(point) for point in points])
        f, ceq, c = rows[:, 0], rows[:, 1 : 1 + self.equalities], rows[:, 1 + self.equalities :]
        feasible = (c <= 1e-6).all(axis=1) & (np.abs(ceq) <= 1e-4).all(axis=1)
        solved = feasible & (f - self._optimum <= 1e-3 * max(1, abs(self._optimum)))
        return {"f": f, "c": c, "ceq": ceq}, np.where(solved, 0, np.inf)


def bbob(function, instance, size):
    import ioh

    problem = ioh.get_problem(function, instance, size)
    return Referee(lambda points: problem(points.tolist()), problem.optimum.y, [-5] * size, [5] * size, 5000 * size)


def cec2006(number):
    import pygmo

    problem = pygmo.cec2006(number)
    return ConstrainedReferee(pygmo.problem(problem), problem.best_known(), 20_000)
