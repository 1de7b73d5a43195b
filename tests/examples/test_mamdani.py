import numpy as np
import pytest
from mamdani import FuzzySet, mean_of_maximum, read_fis, trapmf

# The output's samples are 0, 1, ..., 100. With "mom", a rule of strength s for "low" gives 50 (1 - s).
FIS = """\
[System]
Type='mamdani'
NumInputs=2
NumOutputs=1
NumRules=1
AndMethod='min'
OrMethod='max'
ImpMethod='min'
AggMethod='max'
DefuzzMethod='mom'

[Input1]
Range=[0 1]
NumMFs=1
MF1='high':'trimf',[0 1 1]

[Input2]
Range=[0 1]
NumMFs=1
MF1='high': 'trapmf', [0 1 2 3]

[Output1]
Range=[0 100]
NumMFs=1
MF1='low':'trimf',[0 0 100]

[Rules]
1 1, 1 (1) : 1
"""


@pytest.fixture
def edited(tmp_path):
    def read(old="", new=""):
        assert old in FIS
        path = tmp_path / "test.fis"
        path.write_text(FIS.replace(old, new))
        return read_fis(path)

    return read


def test_vertical_edges_and_infinite_feet():
    x = np.array([-1.0, 0, 1, 4, 5])
    assert FuzzySet("", "trimf", (0, 0, 4)).sampled(x).tolist() == [0, 1, 0.75, 0, 0]
    assert FuzzySet("", "trimf", (0, 4, 4)).sampled(x).tolist() == [0, 0, 0.25, 1, 0]
    assert FuzzySet("", "trimf", (-np.inf, 0, 4)).sampled(x).tolist() == [1, 1, 0.75, 0, 0]
    assert trapmf(x, 0, 2, 4, np.inf).tolist() == [0, 0, 0.5, 1, 1]


def test_the_mean_of_maximum_spans_separate_plateaus():
    assert mean_of_maximum(np.arange(5), np.array([0.5, 0.5, 0.1, 0.4, 0.5])) == pytest.approx(5 / 3)


@pytest.mark.parametrize(
    ("old", "new", "expected"),
    [
        ("", "", 37),  # strength 0.255: a plateau over the samples 0 to 74
        (": 1\n", ": 2\n", 19.5),  # or: 0.605
        ("1 1,", "-1 1,", 19.5),  # not: min(0.745, 0.605)
        ("1 1,", "0 1,", 19.5),
        ("(1)", "(0.5)", 43.5),  # 0.1275
        (", 1 (", ", -1 (", 63),  # the samples 26 to 100
        ("AndMethod='min'", "AndMethod='prod'", 42),  # 0.154
        ("ImpMethod='min'", "ImpMethod='prod'", 0),
    ],
)
def test_rules(edited, old, new, expected):
    assert edited(old, new)(0.255, 0.605) == pytest.approx(expected)


def test_the_centroid_is_a_plain_sum(edited):
    assert edited("'mom'", "'centroid'")(1, 1) == pytest.approx(33)  # the integral gives 33.33


def test_inputs_are_not_clipped_and_no_rule_gives_the_middle(edited):
    assert edited("'mom'", "'centroid'")(1, [2, 3]) == pytest.approx([33, 50])


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("mamdani", "sugeno", "only Mamdani"),
        ("'mom'", "'bisector'", "bisector is not one of centroid, mom"),
        ("trapmf", "gaussmf", "gaussmf is not one of"),
        ("[0 0 100]", "[50 0 100]", "rising order"),
        ("[0 0 100]", "0 0 100", "cannot read the set"),
        ("[Input2]", "[Input3]", "'Input2' is missing"),
        ("NumRules=1", "NumRules=2", "there are 1 rules"),
        ("1 1,", "1 2,", "does not fit"),
        ("1 1,", "1 1", "cannot read the rule"),
    ],
)
def test_what_cannot_be_evaluated_is_refused(edited, old, new, message):
    with pytest.raises(ValueError, match=rf"test\.fis: .*{message}"):
        edited(old, new)


def test_tuned_sets_are_checked(edited):
    with pytest.raises(ValueError, match="no set named high"):
        edited().with_output_set("high", (0, 0, 1))
    with pytest.raises(ValueError, match="rising order"):
        FuzzySet("low", "trimf", (0, 0, np.array([1, -1])))
