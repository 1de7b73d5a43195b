"""What `pso check` prints: how a config was understood, and what one point gave."""

import math
import reprlib
import shlex
from math import inf

import numpy as np

from psocli.arrays import Floats
from psocli.config.deck.rounding import Rounding
from psocli.config.load import Config
from psocli.config.settings.limits import Limits
from psocli.config.settings.options import Options
from psocli.config.settings.problem import Problem, broadcast
from psocli.engine.core import ranking
from psocli.engine.core.points import Scores
from psocli.objective.goal import Goal
from psocli.objective.values import Outputs
from psocli.views.formatting import MARGIN, counted, figure, label, listing, printable, wrapped
from psocli.views.results import front

SHOWN = 12  # lines of one list
LIMITS = {
    "max_evaluations": "after {:,} evaluations",
    "generations": "at generation {:,}",
    "time_limit": "after {:g} s",
    "fitness_limit": "at a fitness of {:.10g}",
    "stall_gen_limit": "after {:,} generations without gain",
    "stall_time_limit": "after {:g} s without gain",
}


def block(heading: str, lines: list[str], count: int = 0) -> str:
    """`lines` beside their heading. They may be the first few of `count`."""
    lines = [*lines, *([f"and {count - len(lines):,} more"] if count > len(lines) else [])]
    heads = [f"{heading}:" if heading and not index else "" for index in range(len(lines))]
    return "".join(
        f"{wrapped(printable(line), head.ljust(MARGIN), 2)}\n" for head, line in zip(heads, lines, strict=True)
    )


def understood(config: Config) -> str:
    problem, options = config.problem, config.options
    commands = [shlex.join(command) for command in problem.commands]
    source = problem.fitness or "the result of " + ", then ".join(commands)
    named = problem.minimize or problem.maximize
    target = f"{', '.join(named)}" if named else source
    goal = f"a Pareto front: {front.goals(problem)}" if problem.several_objectives else f"{problem.direction} {target}"
    form = "a dict" if problem.variables else "an array"
    if options.vectorized:
        form = "a dict of arrays" if problem.variables else "an array with a point in each row"
    tables = {name: getattr(options, name) for name in ("initial_population", "initial_velocities", "pop_init_best")}
    gets = f", which gets {form}" + " and the folder" * bool(commands) if problem.fitness else ""
    constraints = _constraints(problem)
    count = len(problem.aineq or ()) + len(problem.aeq or ()) + bool(problem.nonlcon) + len(problem.constraints)
    return "".join(
        [
            block("Goal", [goal + gets * (not named)]),
            block(
                "Runs",
                [*commands, *[f"{problem.fitness}{gets}"] * bool(gets)]
                if named or len(commands) + bool(gets) > 1
                else [],
            ),
            block("Variables", _variables(problem), problem.size),
            block("Constraints", constraints, count),
            block("Arguments", [f"{name} = {reprlib.repr(value)}" for name, value in problem.args.items()]),
            block("Start", [f"{counted(len(rows), 'row')} of {name}" for name, rows in tables.items() if rows]),
            block("Search", [_search(options)]),
            block("Stops", [_limits(options, fronts=problem.several_objectives)]),
        ]
    )


def _variables(problem: Problem) -> list[str]:
    names = [label(name, 30) for name in problem.names[:SHOWN]]
    start = problem.cells(np.array(problem.start)) if problem.start else []
    variables, width, lines = list(problem.variables.values()), max(map(len, names)), []
    for index, (name, low, high) in enumerate(zip(names, *problem.bounds(), strict=False)):
        variable = variables[index] if variables else None
        text = f"fixed at {low:.10g}" if low == high else f"{low:.10g} to {high:.10g}"
        if variable and variable.choices:
            choices = sorted(variable.choices) if variable.numeric else variable.choices
            text = f"one of {listing([repr(choice) for choice in choices], SHOWN)}" + ", in order" * variable.numeric
        elif variable:
            text += f", in steps of {variable.step:.10g}" if variable.step else ""
            text += ", whole numbers" * (variable.type == "int") + ", log scale" * (variable.scale == "log")
        if rounding := problem.roundings.get(index):
            text += f", {_rounded(rounding)}"
        lines.append(f"{name:{width}}  {text}" + (f", from {label(figure(start[index], 10))}" if start else ""))
    return lines


def _rounded(rounding: Rounding) -> str:
    if all(each.precision.significant for each in rounding.formats):
        text = f"written with {counted(min(each.precision.digits for each in rounding.formats), 'digit')}"
    else:
        text = f"written in steps of {rounding.spacing(min(*map(abs, rounding.ends), 1.0)):.6g}"
    return text + (f" ({counted(len(rounding.levels), 'value')})" if rounding.levels else "")


def _limit(limits: Limits) -> str:
    words = {"min": "at least", "max": "at most", "equals": "equal to"}
    return " and ".join(f"{words[kind]} {value:.10g}" for kind, value in limits if value is not None)


def _constraints(problem: Problem) -> list[str]:
    lines = [f"{label(name)} {_limit(limits)}" for name, limits in problem.constraints.items()]
    lines += [f"{problem.nonlcon}: c <= 0 and ceq == 0"] if problem.nonlcon else []
    names = problem.names
    for matrix, limits, relation in ((problem.aineq, problem.bineq, "<="), (problem.aeq, problem.beq, "==")):
        for row, limit in zip((matrix or [])[: SHOWN // 2], broadcast(limits, len(matrix or ())), strict=False):
            lines.append(f"{_sum(row, names)} {relation} {limit:.10g}")
    return lines


def _sum(row: list[float], names: list[str]) -> str:
    terms = [
        f"{'-' if factor < 0 else '+'} {'' if abs(factor) == 1 else f'{abs(factor):.10g} '}{label(name)}"
        for factor, name in zip(row, names, strict=True)
        if factor
    ]
    text = " ".join(terms if len(terms) <= SHOWN else [*terms[:3], "+ ...", terms[-1]]) or "+ 0"
    return text[2:] if text[0] == "+" else f"-{text[2:]}"


def _search(options: Options) -> str:
    parts = [options.algorithm, *([counted(options.population_size, "particle")] if options.population_size else [])]
    parts.append(f"boundary_method {options.boundary_method}")
    return ", ".join(parts) + (f", then {options.hybrid_fcn}" if options.hybrid_fcn else "")


def _limits(options: Options, *, fronts: bool) -> str:
    given = {name: value for name in LIMITS if (value := getattr(options, name)) not in (None, inf)}
    own = not options.has_budget and options.in_rounds
    limits = [f"when {'the front stops' if fronts else 'further rounds stop'} improving"] * own + [
        LIMITS[name].format(given[name]) for name in given
    ]
    return ", or ".join(limits) or "only when interrupted"


def evaluated(config: Config, x: Floats, scores: Scores, *, given: bool) -> str:
    problem = config.problem
    pairs = list(zip(problem.names, problem.cells(x), strict=True))
    point = listing([f"{label(name)}={label(figure(value))}" for name, value in pairs[: SHOWN + 1]], SHOWN + 1)
    point += ", ..." * (len(pairs) > SHOWN + 1)
    lines = [f"{point} ({'given' if given else 'random'})"]
    if problem.several_objectives:
        lines.append(front.named(problem, (scores.vectors[0] * problem.signs).tolist(), 10))
    elif math.isfinite(f := problem.sign * float(scores.f[0])):
        lines.append(f"{label(problem.objectives[0]) if problem.objectives != ['f'] else 'fitness'} {figure(f, 10)}")
    if scores.residuals:
        lines[-1] += f", the sum of squares of {counted(len(scores.residuals[0]), 'residual')}"
    inequalities, equalities, violation = scores.c.shape[1], scores.ceq.shape[1], float(scores.violations[0])
    if inequalities or equalities:
        kinds = f"{inequalities} inequality and {equalities} equality constraints"
        kinds = kinds if inequalities and equalities else counted(inequalities + equalities, "constraint")
        if violation == inf:
            lines.append(f"{kinds}: one gave no finite number here")
        elif not ranking.tolerated(violation, config.options.tol_con):
            lines.append(f"{kinds}: violated here by {figure(violation, 3)}")
        else:
            lines.append(f"{kinds}: met")
    return block("Point", lines)


def outputs(config: Config, values: Outputs, origins: dict[str, str]) -> str:
    """Every output with where it came from, and each named constraint. `origins` are the lines that were read."""
    problem, lines = config.problem, list[str]()
    for name, value in values.items():
        formula = output.formula if (output := problem.outputs.get(name)) else None
        lines.append(
            block(
                "" if lines else "Outputs",
                [f"{label(name)} = {_value(value)}" + (f", from {formula}" if formula else "")],
            )
        )
        if name in origins:  # not wrapped, to stay recognisable
            lines.append(f"{'':{MARGIN + 2}}{printable(origins[name])}\n")
    standings, goal = [], Goal(problem)
    for name, limits in problem.constraints.items():
        number = np.array([np.nan if isinstance(found := values.get(name), str) else found], float)
        excess = [limit.excess(number)[0] for limit in goal.inequalities if limit.output == name]
        excess += [abs(limit.excess(number)[0]) for limit in goal.equalities if limit.output == name]
        standing = "met" if all(each <= config.options.tol_con for each in excess) else "violated"
        standings.append(f"{label(name)} = {_value(values.get(name))}, {_limit(limits)}: {standing}")
    return "".join(lines) + block("Limits", standings)


def _value(value: object) -> str:
    return f"{value:.10g}" if isinstance(value, float) else label(repr(value), 60)
