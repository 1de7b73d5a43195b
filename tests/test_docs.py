"""The examples in the docs run, and their links lead somewhere.

The `pso` commands in a page's `sh` blocks run in order, beside the starter problem and the shipped configs. A `bash`
block is slow or needs a cluster, and only its syntax is checked.
"""

import re
import runpy
import shlex
import shutil
import subprocess

import pytest
from support import ENV, PSO, ROOT, write

from psocli.config.load import load
from psocli.config.source import Source
from psocli.session.running import Session
from psocli.views.progress.plain import Progress

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def fenced(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.M | re.S)


def blocks(language):
    return [
        pytest.param(code, id=f"{page.name}-{number}")
        for page in PAGES
        for number, code in enumerate(fenced(page, language))
    ]


def commands(page):
    lines = "".join(fenced(page, "sh")).replace("\\\n", "").splitlines()
    return [line for line in lines if line.startswith(("pso ", "cd "))]


@pytest.mark.parametrize("page", [page for page in PAGES if commands(page)], ids=lambda page: page.name)
def test_shell_examples_run(page, tmp_path):
    script = "\n".join(commands(page))
    for config, program in (("truss", "ccx"), ("filter", "ngspice")):
        if f"configs/{config}" in script and not shutil.which(program):
            pytest.skip(f"needs {program}")
    for name in ("configs", "problems"):
        shutil.copytree(ROOT / name, tmp_path / name)
    if not re.search(r"^pso init( *$| +[&#])", script, re.M):
        for name in ("pso.yaml", "fitness.py"):
            shutil.copy(ROOT / "psocli/cli/starter" / name, tmp_path)
    start = f'pso() {{ {shlex.join(PSO)} "$@" || exit; }}\n'
    done = subprocess.run(
        ["bash", "-ec", start + script], cwd=tmp_path, env=ENV, capture_output=True, text=True, timeout=300
    )
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize("code", blocks("bash"))
def test_slow_shell_example_parses(code):
    assert subprocess.run(["bash", "-n"], input=code, text=True).returncode == 0


@pytest.mark.parametrize("code", blocks("python"))
def test_python_example_runs(code, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    if "dask_jobqueue" in code:  # needs Slurm
        assert compile(code, "example", "exec")
    else:
        names = runpy.run_path(str(write(tmp_path / "example.py", code)))
        assert [name for name in names if not name.startswith("__")], "the example defines nothing"


@pytest.mark.parametrize("text", blocks("yaml"))
def test_config_example_runs(text, tmp_path):
    """Stand-ins take the place of the files that the reader is to bring."""
    model = (ROOT / "psocli/cli/starter/fitness.py").read_text("utf-8")
    write(tmp_path / "fitness.py", model)
    write(tmp_path / "gearbox.py", "def cost(x):\n    return x['width'] + x['teeth']\n")
    write(tmp_path / "truss.inp", (ROOT / "problems/truss/truss.inp").read_text("utf-8"))
    write(tmp_path / "ccx", f"#!/bin/sh\ncp '{ROOT}/tests/examples/output/truss.dat' .\n").chmod(0o755)
    problem = "" if "problem:" in text else "problem: {fitness: 'math:fsum', nvars: 2, lb: 0, ub: 1}\n"
    source = Source.read(write(tmp_path / "pso.yaml", problem + text))
    source.assign("max_evaluations=30")
    source.assign("seed=1")
    result = Session(load(source), Progress()).start(tmp_path / "run")
    assert result.document()["output"]["funccount"] == 30


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text("utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w-]", "", heading.lower().replace(" ", "-")) for heading in headings]
