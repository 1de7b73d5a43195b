"""The environment variables that limit the threads of numerical libraries."""

import os
from collections.abc import Mapping

MAIN = "OMP_NUM_THREADS"
LIMITS = [f"{library}_NUM_THREADS" for library in ("OMP", "OPENBLAS", "MKL", "BLIS", "NUMEXPR", "NUMBA")]
LIMITS += ["VECLIB_MAXIMUM_THREADS"]


def stated(environment: Mapping[str, str]) -> str:
    """The outermost number of OMP_NUM_THREADS, or nothing."""
    return environment.get(MAIN, "").partition(",")[0]


def following(own: Mapping[str, str]) -> dict[str, str]:
    """The limits that went with this process's OMP_NUM_THREADS go with a program's `own`."""
    count, former = stated(own), stated(os.environ)
    return {name: count for name in LIMITS if count and os.environ.get(name, former) == former}
