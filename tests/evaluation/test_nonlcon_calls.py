import pytest

import psocli

OPTIONS = {"algorithm": "ebbesen", "vectorized": True, "seed": 1, "generations": 10}


def solve(nonlcon, **options):
    return psocli.pso(lambda x: (x**2).sum(axis=1), 2, lb=-1, ub=1, nonlcon=nonlcon, options=OPTIONS | options)


def test_a_failure_among_quick_calls_names_its_own_point():
    seen = []
    with pytest.raises(psocli.UserCodeError) as caught:
        solve(lambda x: seen.append(x.tolist()) or ([1 / (len(seen) - 60) - 9], []))
    assert len(seen) == 60
    assert f"nonlcon failed at x = {seen[-1]}: ZeroDivisionError" in str(caught.value)


@pytest.mark.parametrize("call", [2, 60])
def test_the_number_of_constraints_may_not_change(call):
    seen = []
    with pytest.raises(psocli.UserCodeError, match=r"One point gave 1 inequalities.*another gave 2"):
        solve(lambda x: seen.append(x) or ([-1] * (1 + (len(seen) == call)), []))


def test_a_point_that_was_screened_is_not_asked_about_again():
    seen = []
    output = solve(lambda x: seen.append(x) or ([-1], []), boundary_method="absorb")[3]
    assert len(seen) <= output["funccount"]
