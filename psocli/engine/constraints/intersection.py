"""Where a straight move leaves the feasible region."""

from collections.abc import Callable

import numpy as np

from psocli.arrays import EPSILON, Floats
from psocli.engine.core.context import Context
from psocli.engine.core.ranking import violation

Constraints = Callable[[Floats], tuple[Floats, Floats]]

SLACK_SHARE = 1e-6  # the share of tol_con by which a move may end outside, unchecked
PRECISION = 1e-9  # of a crossing, as a share of the move
DISCRETE_PRECISION = 1e-3  # where every variable is rounded
PARABOLA_ITERATIONS = (0, 1, 2, 4, 5, 6, 7)  # all other turns halve the bracket
MAX_ITERATIONS = 40


def truncate_moves(context: Context, starts: Floats, ends: Floats) -> tuple[Floats, Floats]:
    """Each move, cut short where it meets a bound or an inequality; and the violation there.

    `starts` must be within the bounds. An inequality that a start violates does not stop its move.
    """
    space = context.space
    ends = _cut_at_planes(context, starts, ends)
    if not space.constrained:
        return ends, np.zeros(len(ends))
    if len(space.aineq) and not space.linear:
        ends, _ = _bisect(context, lambda positions: space.linear_constraints(space.decode(positions)), starts, ends, 0)
    return _bisect(context, context.evaluate.constraints, starts, ends, len(space.aineq))


def _cut_at_planes(context: Context, starts: Floats, ends: Floats) -> Floats:
    """Bounds and linear inequalities need no search."""
    space = context.space
    ends = np.where(np.isfinite(ends), ends, starts)
    moves, walls = ends - starts, space.clip(ends)
    shares = np.where(walls == ends, 1, (walls - starts) / moves)
    share = shares.min(axis=1, initial=1)
    if len(space.aineq) and space.linear:
        x, tolerance = space.decode(starts), context.options.tol_con
        before, after = space.linear_constraints(x)[0], space.linear_constraints(space.decode(ends))[0]
        sizes = np.abs(x) + np.abs(space.pad_fixed(moves * share[:, None]))
        rounding = 4 * EPSILON * (sizes @ np.abs(space.aineq).T)
        # A move along a face must not be stopped by rounding, nor may rounding put a landing outside.
        slack = np.minimum(rounding, SLACK_SHARE * tolerance)
        crossed = (after > np.maximum(before, slack)) & (before <= tolerance)
        crossings = np.where(crossed, (before + rounding - slack) / (before - after), 1)
        share = np.minimum(share, crossings.min(axis=1).clip(0, 1))
    share = share[:, None]
    return np.where(shares == share, walls, space.clip(starts + share * moves))


def _bisect(
    context: Context, constraints: Constraints, starts: Floats, ends: Floats, first: int
) -> tuple[Floats, Floats]:
    """Narrows a bracket around each crossing of the inequalities from number `first` on, and lands inside.

    Between halvings it tries the root of the parabola through the last three points, so a smooth constraint
    takes a handful of calls in place of thirty.
    """
    space, tolerance = context.space, context.options.tol_con
    c, ceq = constraints(ends)
    violations = violation(c, ceq)
    rows = np.flatnonzero(~(c[:, first:] <= SLACK_SHARE * tolerance).all(axis=1))
    if not len(rows):
        return ends, violations
    landed, start, move, count = ends.copy(), starts[rows], (ends - starts)[rows], len(rows)
    trial = space.clip(start + 0.5 * move)
    both_c, both_ceq = constraints(np.vstack([start, trial]))
    if both_c.shape[1] != c.shape[1]:  # nonlcon had failed at every point before, so its size was unknown
        c = np.full((len(ends), both_c.shape[1]), np.nan)
    both_violations = violation(both_c, both_ceq)

    # A start that is a hair outside may stay so; one that is far outside is not held by that constraint.
    c_start = both_c[:count, first:]
    allowed = np.where(c_start <= tolerance, np.maximum(c_start, 0), np.inf)
    c_in, c_out = c_start - allowed, c[rows, first:] - allowed
    held = np.asarray((~(c_out <= 0) & (allowed < np.inf)).any(axis=1))
    landed[rows[held]], violations[rows[held]] = start[held], both_violations[:count][held]

    lengths = (np.abs(move) / space.scale).max(axis=1, initial=0)
    noise = 4 * EPSILON * (np.abs(start) / space.scale).max(axis=1, initial=0) / lengths
    precision = np.fmax(PRECISION if space.continuous.any() else DISCRETE_PRECISION, noise)
    inside, outside, share = np.zeros(count), np.ones(count), np.full(count, 0.5)
    c_trial, trial_violations = both_c[count:, first:] - allowed, both_violations[count:]
    for iteration in range(MAX_ITERATIONS):
        good = ((c_trial <= 0) | (allowed == np.inf)).all(axis=1)
        moved = good & held
        landed[rows[moved]], violations[rows[moved]] = trial[moved], trial_violations[moved]
        column = good[:, None]
        third, c_third = np.where(good, inside, outside), np.where(column, c_in, c_out)
        inside, c_in = np.where(good, share, inside), np.where(column, c_trial, c_in)
        outside, c_out = np.where(good, outside, share), np.where(column, c_out, c_trial)

        width = outside - inside
        roots = _roots(c_in, width[:, None], c_out, (third - inside)[:, None], c_third)
        arrived = ((roots <= precision[:, None]) & (c_in >= -tolerance)).any(axis=1)
        going = held & ~arrived & (width > precision)
        if not going.any():
            break
        # Aims a little inside the root; once there, a little outside, which closes the bracket.
        guess = np.maximum(roots.min(axis=1) - precision / 2, 0.99 * precision)
        share = inside + np.where((guess < width) & (iteration in PARABOLA_ITERATIONS), guess, width / 2)
        if not going.all():
            rows, held, start, move, allowed = rows[going], held[going], start[going], move[going], allowed[going]
            inside, outside, share, precision = inside[going], outside[going], share[going], precision[going]
            c_in, c_out = c_in[going], c_out[going]
        trial = space.clip(start + share[:, None] * move)
        c, ceq = constraints(trial)
        c_trial, trial_violations = c[:, first:] - allowed, violation(c, ceq)
    return landed, violations


def _roots(c_in: Floats, width: Floats, c_out: Floats, third: Floats, c_third: Floats) -> Floats:
    """Where the parabolas through (0, c_in), (width, c_out) and (third, c_third) rise through zero."""
    secant = (c_out - c_in) / width
    bend = ((c_third - c_in) / third - secant) / (third - width)
    slope = secant - bend * width
    radical = np.sqrt(slope**2 - 4 * bend * c_in)
    roots = np.where(slope > 0, -2 * c_in / (slope + radical), (radical - slope) / (2 * bend))
    return np.where(c_out <= 0, np.inf, roots)
