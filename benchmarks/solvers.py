"""pso and its peers, each as `solve(referee, seed)`. Peers keep their defaults, and restart if they stop early."""

import contextlib
import tempfile
from functools import partial
from unittest import mock

import numpy as np
from referee import Over


def ours(referee, seed, **options):
    import psocli

    options = {"seed": seed, "max_evaluations": referee.budget, "vectorized": True, **options}
    psocli.pso(referee, lb=referee.lower, ub=referee.upper, options=options)


def pyswarms(referee, seed):
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):  # it writes a log where it is
        from pyswarms.single import GlobalBestPSO

        np.random.seed(seed)  # noqa: NPY002 - its only source of randomness
        constriction = {"w": 0.7298, "c1": 1.49618, "c2": 1.49618}
        swarm = GlobalBestPSO(40, len(referee.lower), constriction, bounds=(referee.lower, referee.upper))
        swarm.optimize(referee, referee.budget, verbose=False)


def pymoo(referee, seed):
    from pymoo.algorithms.soo.nonconvex.pso import PSO
    from pymoo.core.problem import Problem
    from pymoo.optimize import minimize

    class Wrapped(Problem):
        def _evaluate(self, x, out, *args, **keywords):
            values = referee(x)
            if referee.constrained:
                out.update(F=values["f"], G=values["c"], H=values["ceq"])
            else:
                out["F"] = values

    counts = {"n_ieq_constr": referee.inequalities, "n_eq_constr": referee.equalities} if referee.constrained else {}
    problem = Wrapped(n_var=len(referee.lower), xl=referee.lower, xu=referee.upper, **counts)
    minimize(problem, PSO(), ("n_eval", referee.budget), seed=seed, copy_algorithm=False)


def pygmo(referee, seed):
    import pygmo as pg

    class Wrapped:
        def fitness(self, x):
            return referee(x)

        def get_bounds(self):
            return referee.lower, referee.upper

    pg.algorithm(pg.pso(gen=referee.budget // 40, seed=seed)).evolve(pg.population(Wrapped(), 40, seed=seed))


def _parts(referee):
    """f, c and ceq as separate functions, of which one point costs one evaluation."""
    known = {}

    def part(name, x):
        if x.tobytes() not in known:
            known[x.tobytes()] = referee(x)
        return known[x.tobytes()][name][0]

    return (partial(part, name) for name in ("f", "c", "ceq"))


def differential_evolution(referee, seed):
    from scipy import optimize

    bounds = optimize.Bounds(referee.lower, referee.upper)
    if not referee.constrained:
        optimize.differential_evolution(referee.one, bounds, seed=seed)
        return
    f, c, ceq = _parts(referee)
    constraints = [optimize.NonlinearConstraint(c, -np.inf, 0)] if referee.inequalities else []
    constraints += [optimize.NonlinearConstraint(ceq, -1e-4, 1e-4)] if referee.equalities else []
    optimize.differential_evolution(f, bounds, seed=seed, constraints=constraints, polish=False)


def slsqp(referee, seed):
    """From a random start, in the unit cube. With constraints it needs a scaled objective to show its strength."""
    from scipy import optimize

    def scaled(function, factor=1):
        width = referee.upper - referee.lower
        return lambda u: factor * function(np.clip(referee.lower + u * width, referee.lower, referee.upper))

    start = np.random.default_rng(seed).random(len(referee.lower))
    solve = partial(optimize.minimize, x0=start, method="SLSQP", bounds=[(0, 1)] * len(start))
    if not referee.constrained:
        solve(scaled(referee.one))
        return
    f, c, ceq = _parts(referee)
    constraints = [{"type": "ineq", "fun": scaled(c, -1)}] if referee.inequalities else []
    constraints += [{"type": "eq", "fun": scaled(ceq)}] if referee.equalities else []
    size = max(1, abs(scaled(f)(start)))
    solve(scaled(f, 1 / size), constraints=constraints, options={"ftol": 1e-10, "maxiter": 300})


def model_based(method, referee, seed):
    """SciPy's COBYQA or COBYLA, from a random start in the unit cube."""
    from scipy import optimize

    def scaled(function):
        width = referee.upper - referee.lower
        return lambda u: function(np.clip(referee.lower + u * width, referee.lower, referee.upper))

    start = np.random.default_rng(seed).random(len(referee.lower))
    f, c, _ = _parts(referee) if referee.constrained else (referee.one, None, None)
    constraints = [optimize.NonlinearConstraint(scaled(c), -np.inf, 0)] if c else []
    options = {"initial_tr_radius": 0.2} if method == "COBYQA" else {"rhobeg": 0.2, "tol": 1e-8}
    bounds = [(0, 1)] * len(start)
    optimize.minimize(scaled(f), start, method=method, bounds=bounds, constraints=constraints, options=options)


def arrde(referee, seed):
    import minionpy

    over = False

    def batch(points):  # an exception does not pass through its C++
        nonlocal over
        with contextlib.suppress(Over):
            if points and not over:
                return referee(np.array(points)).tolist()
        over = over or bool(points)
        return [0.0] * len(points)

    bounds = list(zip(referee.lower.tolist(), referee.upper.tolist(), strict=True))
    minionpy.Minimizer(batch, bounds, algo="ARRDE", maxevals=referee.budget, seed=seed).optimize()
    if over:
        raise Over


def bipop_cmaes(referee, seed):
    import cma

    rng, width = np.random.default_rng(seed), referee.upper - referee.lower
    options = {"bounds": [referee.lower, referee.upper], "seed": seed + 1, "verbose": -9, "CMA_stds": width}

    def start():
        return referee.lower + width * rng.uniform(0.1, 0.9, len(width))

    cma.fmin2(None, start, 0.2, options, restarts=9, bipop=True, parallel_objective=lambda x: referee(x).tolist())


def without(stage, referee, seed):
    """`auto`, with one stage of its rounds left out."""
    from psocli.engine.portfolio.stages import STAGES, Stage

    with mock.patch.dict(STAGES, {stage: Stage(lambda step: True)}):
        ours(referee, seed)


ABLATIONS = {
    f"no-{stage}": partial(without, stage)
    for stage in ("coordinate_search", "local_search", "local_cmaes", "global_cmaes", "differential_step", "basin_hop")
}
OURS = {"auto": ours, "swarm": partial(ours, algorithm="swarm")}
PEERS = {
    "pyswarms": pyswarms,
    "pymoo PSO": pymoo,
    "pygmo pso": pygmo,
    "SciPy DE": differential_evolution,
    "SciPy SLSQP": slsqp,
    "minionpy ARRDE": arrde,
    "pycma BIPOP": bipop_cmaes,
}
FRUGAL_PEERS = {name: partial(model_based, name) for name in ("COBYQA", "COBYLA")}
STRONGEST_PEERS = ("minionpy ARRDE", "pycma BIPOP", "SciPy SLSQP")
CONSTRAINED_PEERS = ("pymoo PSO", "SciPy DE", "SciPy SLSQP")


def contest(solve, referee, seed):
    """The evaluation at which each target was reached."""
    with contextlib.suppress(Over):
        for restart in range(referee.budget):
            solve(referee, seed + 1000 * restart)
    return referee.reached
