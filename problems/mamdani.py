"""Mamdani fuzzy inference from .fis files, by the rules of MATLAB's `evalfis`, for many inputs at once.

Those rules, where other toolkits differ:
- An output is sampled at 101 points of its range, ends included. Its sets are cut off at the range.
- The centroid is a plain weighted sum of the samples, not an integral.
- An input outside its range is used as it is.
- When no rule fires, the output is the middle of its range.

Inputs and the parameters of output sets may be arrays that broadcast together, so that one call evaluates a
whole swarm of differently tuned controllers.
"""

import configparser
import re
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from itertools import pairwise
from pathlib import Path

import numpy as np

SAMPLES = 101


def _rise(x, foot, top):
    """0 at the foot and 1 from the top on: a step if they coincide, and all 1 if the foot is infinite."""
    with np.errstate(divide="ignore", invalid="ignore"):
        # fmin takes 0/0 and inf/inf to 1.
        return np.maximum(np.fmin((x - foot) / np.subtract(top, foot), 1), 0)


def trapmf(x, a, b, c, d):
    return np.minimum(_rise(x, a, b), _rise(-x, -d, -c))


def centroid(y, membership):
    """NaN where the membership is zero throughout."""
    with np.errstate(invalid="ignore"):
        return (membership * y).sum(axis=-1) / membership.sum(axis=-1)


def mean_of_maximum(y, membership):
    return centroid(y, (membership == membership.max(axis=-1, keepdims=True)) & (membership > 0))


_SHAPES = {"trimf": (0, 1, 1, 2), "trapmf": (0, 1, 2, 3)}  # which parameter gives each corner of a trapezoid
_METHODS = {
    "AndMethod": {"min": np.minimum, "prod": np.multiply},
    "OrMethod": {"max": np.maximum},
    "ImpMethod": {"min": np.minimum, "prod": np.multiply},
    "AggMethod": {"max": np.maximum, "sum": np.add},
    "DefuzzMethod": {"centroid": centroid, "mom": mean_of_maximum},
}


@dataclass(frozen=True)
class FuzzySet:
    name: str
    shape: str
    params: tuple

    def __post_init__(self):
        if self.shape not in _SHAPES:
            raise ValueError(f"set {self.name}: {self.shape} is not one of {', '.join(_SHAPES)}")
        count = len(set(_SHAPES[self.shape]))
        if len(self.params) != count or not all(np.all(a <= b) for a, b in pairwise(self.params)):
            raise ValueError(f"set {self.name}: {self.shape} needs {count} parameters in rising order")

    @property
    def corners(self):
        return [self.params[i] for i in _SHAPES[self.shape]]

    def sampled(self, y):
        """The membership of the points y, along a last axis that follows those of the parameters."""
        return trapmf(y, *(np.expand_dims(corner, -1) for corner in self.corners))


@dataclass(frozen=True)
class Variable:
    low: float
    high: float
    sets: tuple[FuzzySet, ...]

    def degrees(self, value):
        """How much the value belongs to each set, along a new last axis."""
        return trapmf(np.asarray(value, dtype=float)[..., np.newaxis], *self._corners)

    @cached_property
    def _corners(self):
        return tuple(np.transpose([fuzzy_set.corners for fuzzy_set in self.sets]))

    @cached_property
    def samples(self):
        return np.linspace(self.low, self.high, SAMPLES)

    @cached_property
    def sampled_sets(self):
        return [fuzzy_set.sampled(self.samples) for fuzzy_set in self.sets]


@dataclass(frozen=True)
class Rule:
    """Sets are numbered from 1, as in the file. A minus sign means "not", and 0 leaves an input out."""

    premises: tuple[int, ...]
    conclusion: int
    weight: float
    connective: str


@dataclass(frozen=True)
class Controller:
    """A system with any number of inputs and one output. Call it with one argument per input."""

    inputs: tuple[Variable, ...]
    output: Variable
    rules: tuple[Rule, ...]
    methods: dict

    def __call__(self, *values):
        degrees = [variable.degrees(value) for variable, value in zip(self.inputs, values, strict=True)]
        merged = reduce(self.methods["AggMethod"], (self._fire(rule, degrees) for rule in self.rules))
        crisp = self.methods["DefuzzMethod"](self.output.samples, merged)
        return np.where(np.isnan(crisp), (self.output.low + self.output.high) / 2, crisp)

    def _fire(self, rule, degrees):
        premises = [
            _negated(number, degree[..., abs(number) - 1])
            for number, degree in zip(rule.premises, degrees, strict=True)
            if number
        ]
        strength = rule.weight * reduce(self.methods[rule.connective], premises)
        conclusion = _negated(rule.conclusion, self.output.sampled_sets[abs(rule.conclusion) - 1])
        return self.methods["ImpMethod"](strength[..., np.newaxis], conclusion)

    def with_output_set(self, name, params):
        """A copy in which the output set of this name has other parameters."""
        if all(old.name != name for old in self.output.sets):
            raise ValueError(f"the output has no set named {name}")
        sets = tuple(replace(old, params=params) if old.name == name else old for old in self.output.sets)
        return replace(self, output=replace(self.output, sets=sets))


def _negated(number, degree):
    return 1 - degree if number < 0 else degree


def read_fis(path):
    """Read a .fis file. Whatever this module cannot evaluate is a ValueError that names the file."""
    parser = configparser.ConfigParser(interpolation=None, comment_prefixes=("%", "#"))
    head, _, rules = Path(path).read_text().partition("[Rules]")
    try:
        parser.read_string(head)
        return _controller(parser, [line.strip() for line in rules.splitlines() if line.strip()])
    except KeyError as error:
        raise ValueError(f"{path}: {error} is missing") from None
    except (ValueError, configparser.Error) as error:
        raise ValueError(f"{path}: {error}") from None


def _controller(parser, rule_lines):
    system = parser["System"]
    if system["Type"].strip("'") != "mamdani" or int(system["NumOutputs"]) != 1:
        raise ValueError("only Mamdani systems with one output are supported")
    if len(rule_lines) != int(system["NumRules"]):
        raise ValueError(f"NumRules is {system['NumRules']}, but there are {len(rule_lines)} rules")
    methods = {}
    for key, known in _METHODS.items():
        name = system[key].strip("'")
        if name not in known:
            raise ValueError(f"{key} {name} is not one of {', '.join(known)}")
        methods[key] = known[name]
    inputs = tuple(_variable(parser[f"Input{i + 1}"]) for i in range(int(system["NumInputs"])))
    output = _variable(parser["Output1"])
    return Controller(inputs, output, tuple(_rule(line, inputs, output) for line in rule_lines), methods)


def _variable(section):
    sets = []
    for i in range(int(section["NumMFs"])):
        text = section[f"MF{i + 1}"]
        if not (match := re.fullmatch(r"'(.*)'\s*:\s*'(\w+)'\s*,\s*(\[.*\])", text)):
            raise ValueError(f"cannot read the set {text}")
        sets.append(FuzzySet(match[1], match[2], _numbers(match[3])))
    low, high = _numbers(section["Range"])
    return Variable(low, high, tuple(sets))


def _rule(line, inputs, output):
    if not (match := re.fullmatch(r"([-\d\s]+),\s*(-?\d+)\s*\((.+)\)\s*:\s*([12])", line)):
        raise ValueError(f"cannot read the rule {line}")
    premises, conclusion = tuple(map(int, match[1].split())), int(match[2])
    if not (
        len(premises) == len(inputs)
        and any(premises)
        and all(abs(number) <= len(variable.sets) for number, variable in zip(premises, inputs, strict=True))
        and 0 < abs(conclusion) <= len(output.sets)
    ):
        raise ValueError(f"the rule {line} does not fit the variables and their sets")
    return Rule(premises, conclusion, float(match[3]), "AndMethod" if match[4] == "1" else "OrMethod")


def _numbers(text):
    return tuple(map(float, text.strip("[]").replace(",", " ").split()))
