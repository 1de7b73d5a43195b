"""An error gives the file, the line, the key, the value received and the fix."""

import pytest
from config_support import PROBLEM, read, refusal
from support import pso, write

from psocli.errors import ConfigError
from psocli.session.user_code import UserCode

NAMED = "problem:\n  fitness: model.py:cost\n  variables:\n"


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        ("populaton_size: 9", "options.populaton_size = 9: unknown key. Did you mean population_size?"),
        ("SwarmSize: 9", "options.SwarmSize = 9: unknown key. Did you mean population_size?"),
        ("lb: 3", "options.lb = 3: unknown key. It belongs to the problem"),
        ("population_size: 0", "options.population_size = 0: must be a whole number >= 1."),
        ("PopulationSize: 2.5", "options.population_size = 2.5: must be a whole number >= 1."),
        ("population_size: true", "options.population_size = true: must be a whole number"),
        ("max_evaluations: 10.000", "options.max_evaluations = '10.000': the point is ambiguous. Write 10 or 10000."),
        ("max_evaluations: 10,000", "options.max_evaluations = 10,000: the comma is ambiguous."),
        ("max_evaluations: 10\u00a0000", "options.max_evaluations = 10\u00a0000: the separator is ambiguous."),
        ("tol_fun: .nan", "options.tol_fun = nan: must be a number"),
        ("time_limit: 1:30", "options.time_limit = '1:30': must be a number"),
        ("vectorized: -1", "options.vectorized = -1: must be true or false"),
        ("topology: rign", "options.topology = 'rign': must be one of global, ring, von_neumann, random. Did you"),
        ("hybrid_fcn: slsq", "options.hybrid_fcn = 'slsq': must be file.py:function"),
        ("inertia: {kind: linear, strat: 1}", "options.inertia.strat = 1: unknown key. Did you mean start?"),
        ("inertia: {kind: linear, end: x}", "options.inertia.end = 'x': must be a number"),
        ("anchors: 3", "options.anchors = 3: does not apply to algorithm auto. Remove it, or use one of: mmd."),
        ("velocity_limit: [1, 2, 3]", "options.velocity_limit = [1, 2, 3]: has 3 entries for 2 variables."),
        ("pop_init_range: [7, 9]", "options.pop_init_range = [7, 9]: must be [low, high], finite, and overlap"),
        ("initial_population: [1, 7]", "options.initial_population = [1, 7]: x2 = 7.0 must lie within its bounds"),
        ("initial_population: [[1, 1], [1]]", "options.initial_population[1] = [1]: has 1 entries"),
        ("initial_population: {x1: 1, x3: 1}", "options.initial_population.x3 = 1: is not a variable."),
        ("initial_population: gone.csv", "options.initial_population = 'gone.csv': cannot read gone.csv"),
        ("keep_folders: true", "options.keep_folders = true: applies to a `command` only. Remove it."),
        ("Seed: 2", "options.Seed = 2: repeats seed of line 6. Keep one of the two."),
    ],
)
def test_bad_option(tmp_path, line, expected):
    assert refusal(tmp_path, f"{PROBLEM}options:\n  seed: 1\n  {line}\n").startswith(f"pso.yaml:7: {expected}")


@pytest.mark.parametrize(
    ("text", "line", "expected"),
    [
        ("", 1, "is empty"),
        ("- a\n", 1, "needs a `problem:` section"),
        ("options: {}\n", 1, "needs `fitness: file.py:function`"),
        ("fitness: a.py:f\n", 1, "Indent it under `problem:`"),
        ("problme: {}\n", 1, "Did you mean problem?"),
        (PROBLEM + "  options: {seed: 1}\n", 5, "remove the indentation"),
        (PROBLEM + "  generations: 5\n", 5, "put it under `options:`"),
        (PROBLEM + "  nvars: 3\n", 3, "problem.lb = [0, 0]: has 2 entries for 3 variables"),
        (PROBLEM + "  A: [[1, 1]]\n", 5, "problem.aineq = [[1, 1]]: needs `bineq`"),
        (PROBLEM + "  b: 1\n  A:\n    - [1, 1]\n    - [1, q]\n", 8, "problem.aineq[1][1] = 'q': must be a number"),
        (PROBLEM + "  b: [1, 1]\n  A: [1 -1; 0 1]\n", 6, "A list needs brackets and commas"),
        (PROBLEM + "  args: {a: 1,5}\n", 5, "problem.args holds 1,5: the comma is ambiguous"),
        (PROBLEM + "  args: {a:1}\n", 5, "a space after the colon"),
        (PROBLEM + "---\noptions: {}\n", 5, "a second YAML document"),
        (PROBLEM + "options: *fast\n", 5, "needs a complete &fast"),
        (PROBLEM + "options:\n  seed:1\n  workers: 2\n", 6, "a space after the colon"),
        (PROBLEM + "options:\n  seed: 1\n  workers:2\n", 7, "the space after each colon"),
        (PROBLEM + "options:\n\tseed: 1\n", 6, "tabs and spaces are mixed"),
        (PROBLEM + "  args: {a: 1\noptions: {}\n", 5, "brackets and quotes are closed"),
        (PROBLEM + "  args: \x1b[0m\n", 5, "unprintable character"),
        ("// mine\n" + PROBLEM, 1, "A comment starts with #"),
        ("```yaml\n" + PROBLEM, 1, "Markdown"),
        ("x-base: &base\n  seed: -1\n" + PROBLEM + "options:\n  <<: *base\n", 2, "options.seed = -1"),
        (PROBLEM.replace("[0, 0]", "[1,5, 2,5]"), 3, "problem.lb holds 1,5: the comma is ambiguous"),
        (PROBLEM.replace("[5, 5]", "[1,000]"), 4, "problem.ub holds 1,000: the comma is ambiguous"),
        (PROBLEM.replace("[0, 0]", "1,5"), 3, "problem.lb = 1,5: the comma is ambiguous"),
        (PROBLEM.replace("[0, 0]", "[0, 6]"), 3, "leaves x2 no value: from 6 up to 5"),
        (PROBLEM.replace("[5, 5]", "[5, inf]"), 4, "x2 has no finite range to start in"),
        (PROBLEM.replace("model.py:cost", "model.py"), 2, "must be file.py:function"),
        (PROBLEM.replace("model.py:cost", r'"lib\new.py:f"'), 2, "use single quotes"),
        (PROBLEM.replace("model.py:cost", r'"lib\model.py:f"'), 2, "use single quotes"),
        (PROBLEM.replace("model.py:cost", "\u201cmodel.py:f"), 2, "curly quotes"),
        ("problem:\n  command: [sim, {{x1}}]\n", 2, '"{{name}}"'),
        ("problem:\n  command: sim -w {{x1}}\n", 2, '[sim, -w, "{{x1}}"]'),
        (NAMED + "    - width\n", 3, "`width: {min: 0, max: 1}`"),
        (NAMED + "    w: [0, 1]\n", 4, "problem.variables.w = [0, 1]: must be a range, such as {min: 0, max: 1}"),
        (NAMED + "    w: {min: 0,5, max: 2}\n", 4, "the comma is ambiguous"),
        (NAMED + "    w: {min: 0, max: 1.000, type: int}\n", 4, "Write 1 or 1000"),
        (NAMED + "    w: {min: 0, max: 1, scale: log}\n", 4, "problem.variables.w.min = 0: must be above 0"),
        (NAMED + "    w: {choices: [a, b, a]}\n", 4, "choices[2] = 'a': is listed twice"),
        (NAMED + "    a: {min: 3, max: 1}\n    A: {min: 0, max: 1}\n", 4, "problem.variables.a.min = 3: is above"),
    ],
)
def test_bad_file(tmp_path, text, line, expected):
    message = refusal(tmp_path, text)
    assert message.startswith(f"pso.yaml:{line}: ")
    assert expected in message


def test_all_bad_values_of_a_section_are_given_at_once(tmp_path):
    lines = refusal(tmp_path, f"{PROBLEM}options:\n  seed: x\n  workers: 0\n").splitlines()
    assert [line.split(" = ")[0] for line in lines] == ["pso.yaml:6: options.seed", "pso.yaml:7: options.workers"]


@pytest.mark.parametrize(
    ("assignment", "expected"),
    [
        ("generations", "--set generations: write KEY=VALUE"),
        ("problem..lb=1", "--set problem..lb=1: write KEY=VALUE"),
        ("generatons=5", "--set: options.generatons = 5: unknown key. Did you mean generations?"),
        ("foo.bar=5", "--set: options.foo = {'bar': 5}: unknown key."),
        ("seed=x", "--set: options.seed = 'x': must be a whole number"),
        ("tol_fun=1,5", "--set tol_fun: options.tol_fun = 1,5: the comma is ambiguous."),
        ("problem.lb=[1", "--set problem.lb: not valid YAML"),
        ("problem.lb=[0, q]", "--set: problem.lb[1] = 'q': must be a number"),
        ("problem.lb.0=1", "pso.yaml:3: problem.lb = [0, 0]: has no keys to set for --set problem.lb.0."),
        ("problem.args." + "a." * 2000 + "b=1", "--set problem.args.a.a"),
    ],
    ids=lambda text: text[:20],
)
def test_bad_assignment(tmp_path, assignment, expected):
    assert refusal(tmp_path, f"{PROBLEM}options:\n  seed: 1\n", assignment).startswith(expected)


def test_assignments_reach_any_spelling_and_depth(tmp_path):
    text = f"{PROBLEM}  args: {{k: 1}}\noptions:\n  PopulationSize: 5\n  inertia: linear\n  generations: 7\n"
    config = read(tmp_path, text, "population_size=9", "inertia.end=0.1", "problem.args.K=[2]", "generations=")
    assert (config.options.population_size, config.options.generations) == (9, float("inf"))
    assert (config.options.inertia.start, config.options.inertia.end) == (0.9, 0.1)
    assert config.problem.args == {"k": 1, "K": [2]}


@pytest.mark.parametrize(
    ("assignment", "expected"),
    [
        ("seed=1", "pso.yaml:5: problem.args.laod = 1: none of the functions takes it. Did you mean load?"),
        ("problem.fitness=model.py:cots", "--set: problem.fitness = 'model.py:cots': model.py has no cots. Did you"),
    ],
)
def test_errors_found_on_import_are_located_too(tmp_path, assignment, expected):
    write(tmp_path / "model.py", "def cost(x, load=0): return 0")
    with pytest.raises(ConfigError) as caught:
        UserCode(read(tmp_path, PROBLEM + "  args: {laod: 1}\n", assignment))
    assert expected in str(caught.value)


def test_the_command_exits_with_2_and_writes_nothing(tmp_path):
    write(tmp_path / "pso.yaml", PROBLEM + "options:\n  generatons: 5\n")
    done = pso("run", "pso.yaml", cwd=tmp_path, code=2)
    assert done.stderr == (
        "Error: pso.yaml:6: options.generatons = 5: unknown key. Did you mean generations? "
        "`pso options` lists them all.\n"
    )
    assert [path.name for path in tmp_path.iterdir()] == ["pso.yaml"]
