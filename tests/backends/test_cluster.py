import asyncio
import importlib.util
import json
import pickle
import shutil
import socket
from contextlib import closing

import numpy as np
import pytest
from distributed import Client
from rig import calls, launch, lines, model, run, survivors, wait_for
from support import table, write

import psocli
from psocli.backends.cluster import client
from psocli.backends.factory import open_backend
from psocli.config.load import load
from psocli.config.source import Source
from psocli.objective.jobs import Job
from psocli.session.user_code import UserCode

JOB = Job(1, "fitness", np.array([[0.5]]), 0)


def opened(problem, scheduler, folder=None):
    config = load(Source({"problem": problem | {"lb": [0], "ub": [1]}, "options": {"scheduler": scheduler}}))
    return closing(open_backend(config, UserCode(config).objective, folder))


def test_failures_mean_the_same_as_on_local_workers(tmp_path, dask):
    faults = {2: "raise", 3: "hang", 5: "exit", 7: "segfault", 9: "oom"}
    policy = {"on_error": "skip", "eval_timeout": 3}
    for name, where in (("local", {"workers": 2}), ("dask", {"scheduler": dask.file})):
        run(model(tmp_path / name, faults), out=tmp_path / name / "run", **policy, **where)
    rows = table(tmp_path / "dask/run/evaluations.csv")
    assert rows == table(tmp_path / "local/run/evaluations.csv")
    assert [int(row["id"]) for row in rows if row["status"] == "failed"] == list(faults)
    assert not survivors(tmp_path / "dask")
    assert dask.workers[0].poll() is None


def test_the_module_its_neighbours_and_their_data_reach_a_worker_without_the_disk(tmp_path, dask):
    home = tmp_path / "home"
    write(home / "model/tables/gain.txt", "8")
    write(home / "model/.method", "not for the cluster")
    write(home / "model/far_helpers/units.py", "OFFSET = 100")
    source = """
        from pathlib import Path
        from far_helpers.units import OFFSET
        def cost(x):
            here = Path(__file__).parent
            assert not (here / ".method").exists()
            return OFFSET + x[0] * float((here / "tables/gain.txt").read_text())
        """
    write(home / "model/far.py", source)
    (home / "configs").mkdir()
    with opened({"fitness": "../model/far.py:cost", "config_dir": home / "configs"}, dask.address) as backend:
        shutil.rmtree(home)
        [(_, outcome)] = backend.run(iter([JOB]))
    assert (outcome.error, outcome.values.f) == ("", [104])


def test_a_command_runs_without_the_disk_and_its_folder_comes_back(tmp_path, dask):
    write(tmp_path / "home/simulate", "#!/bin/sh\ncp deck field.out\ncat deck\n").chmod(0o755)
    write(tmp_path / "home/deck", "{{x1}}")
    (tmp_path / "run").mkdir()
    problem = {"command": ["./simulate"], "templates": ["deck"], "config_dir": tmp_path / "home"}
    with opened(problem, dask.address, tmp_path / "run") as backend:
        shutil.rmtree(tmp_path / "home")
        shutil.rmtree(tmp_path / "run")
        [(_, outcome)] = backend.run(iter([JOB]))
    assert (outcome.error, outcome.values.f) == ("", [0.5])
    assert (tmp_path / "run/evaluations/000001/field.out").read_text() == "0.5"


@pytest.mark.parametrize("goal", ["mass", ["mass", "sag"]])
def test_named_outputs_come_back_from_a_cluster_as_they_were(tmp_path, dask, goal):
    def beam(x):
        return {"mass": 3 * x[0], "sag": 1 / x[0], "mesh": "fine, é", "cells": 2**60 + 1, "converged": True}

    problem = {"fitness": beam, "lb": [1], "ub": [4], "minimize": goal, "constraints": {"sag": {"max": 0.5}}}
    options = {"seed": 1, "max_evaluations": 20, "scheduler": dask.address, "out": tmp_path / "run"}
    (x,), _, _, output = psocli.pso(problem, options=options)
    assert output["outputs"] == beam([x])
    assert x >= 2 - 1e-5
    rows = table(tmp_path / "run/evaluations.csv")
    assert [(row["mesh"], row["cells"]) for row in rows] == [("fine, é", str(2**60 + 1))] * 20


def test_sigkill_leaves_no_process_on_the_cluster_and_the_run_resumes(tmp_path, dask):
    run(model(tmp_path / "whole"), out=tmp_path / "whole/run")
    process = launch(tmp_path, problem := model(tmp_path, {6: "hang1"}), scheduler=dask.address)
    wait_for(lambda: (tmp_path / "hanging").exists() and 8 in calls(tmp_path), process)
    process.kill()
    process.wait()
    wait_for(lambda: not survivors(tmp_path))
    run(problem, scheduler=dask.address, out=tmp_path / "run", resume=True)
    assert table(tmp_path / "run/evaluations.csv") == table(tmp_path / "whole/run/evaluations.csv")
    assert sorted(id for id in calls(tmp_path) if id != 8) == [1, 2, 3, 4, 5, 6, 7, 9, 10, 11, 12]


def test_a_run_outlives_a_worker_and_resumes_after_losing_the_scheduler(tmp_path, bare_dask):
    run(model(tmp_path / "whole"), out=tmp_path / "whole/run")
    problem = model(tmp_path, {3: "hang1", 10: "hang1"})
    process = launch(tmp_path, problem, scheduler=str(bare_dask.file))
    wait_for(lambda: "has no workers" in (tmp_path / "log").read_text(), process)
    first = bare_dask.add_worker()
    wait_for(lambda: len(lines(tmp_path / "hanging")) == 1, process)
    first.kill()
    bare_dask.add_worker()
    wait_for(lambda: len(lines(tmp_path / "hanging")) == 2, process)
    bare_dask.scheduler.kill()
    assert process.wait() == 1
    log = (tmp_path / "log").read_text()
    assert "Lost the Dask scheduler" in log
    assert "Traceback" not in log
    wait_for(lambda: not survivors(tmp_path))
    run(problem, out=tmp_path / "run", resume=True)
    assert table(tmp_path / "run/evaluations.csv") == table(tmp_path / "whole/run/evaluations.csv")


def test_an_unreachable_scheduler_leaves_a_run_that_resumes(tmp_path, dask, monkeypatch):
    problem = model(tmp_path)
    with socket.socket() as deaf, monkeypatch.context() as patch:
        deaf.bind(("127.0.0.1", 0))
        patch.setattr(client, "CONNECT_SECONDS", 0.2)
        with pytest.raises(psocli.PsoError, match="Cannot reach the Dask scheduler"):
            run(problem, scheduler=f"127.0.0.1:{deaf.getsockname()[1]}", out=tmp_path / "run")
        with pytest.raises(psocli.PsoError, match="Cannot read the Dask scheduler file"):
            run(problem, scheduler=tmp_path / "absent.json", out=tmp_path / "run", resume=True)
    run(problem, scheduler=dask.address, out=tmp_path / "run", resume=True)
    assert json.loads((tmp_path / "run/result.json").read_text())["fval"] == run(problem)[1]


def test_without_dask_the_error_says_how_to_install_it(tmp_path, monkeypatch):
    find = importlib.util.find_spec
    monkeypatch.setattr(importlib.util, "find_spec", lambda name: None if name == "distributed" else find(name))
    with pytest.raises(psocli.ConfigError, match="pip install distributed"):
        run(model(tmp_path), scheduler="127.0.0.1:1", out=tmp_path / "run")
    assert not (tmp_path / "run").exists()


def test_tls_without_credentials_says_where_dask_takes_them_from(tmp_path):
    with socket.socket() as deaf, pytest.raises(psocli.PsoError, match="DASK_DISTRIBUTED__COMM__TLS__CA_FILE"):
        deaf.bind(("127.0.0.1", 0))
        run(model(tmp_path), scheduler=f"tls://127.0.0.1:{deaf.getsockname()[1]}")


def test_a_slow_download_is_waited_for_and_a_shared_disk_gets_no_files(tmp_path, dask, monkeypatch):
    gather, submit, sent = Client._gather, Client.submit, []

    async def slowly(*arguments, **keywords):
        await asyncio.sleep(0.3)
        return await gather(*arguments, **keywords)

    def measured(self, task, **keywords):
        sent.append(len(pickle.dumps(task)))
        assert len(sent) < 10, "sent again and again"
        return submit(self, task, **keywords)

    (tmp_path / "data").write_bytes(np.random.default_rng(1).bytes(1_000_000))
    with opened(
        {"command": ["sh", "-c", 'wc -c < "$0"', "{{config_dir}}/data"], "config_dir": tmp_path}, dask.address
    ) as backend:
        monkeypatch.setattr(client, "CONNECT_SECONDS", 0.1)
        monkeypatch.setattr(Client, "_gather", slowly)
        monkeypatch.setattr(Client, "submit", measured)
        [(_, outcome)] = backend.run(iter([JOB]))
        monkeypatch.undo()
    assert outcome.values.f == [1_000_000]
    assert sum(sent) < 20_000


def test_the_scheduler_sees_a_backlog_by_which_an_adaptive_cluster_grows(tmp_path, dask):
    command = ["sh", "-c", f"until [ -e {tmp_path}/go ]; do sleep 0.05; done; echo 1"]
    process = launch(tmp_path, {"command": command, "lb": [0], "ub": [1]}, scheduler=dask.address)
    with Client(dask.address, set_as_default=False) as watcher:
        try:
            wait_for(lambda: watcher.sync(watcher.scheduler.adaptive_target, target_duration="1ms") > 1, process)
        finally:
            (tmp_path / "go").touch()
        assert process.wait() == 0
        wait_for(lambda: not watcher.run_on_scheduler(lambda dask_scheduler: len(dask_scheduler.tasks)))


def test_under_a_nanny_every_library_follows_omp_num_threads(bare_dask):
    bare_dask.add_worker(nanny=True, env={"OMP_NUM_THREADS": "4", "OPENBLAS_NUM_THREADS": None})
    with opened({"command": ["sh", "-c", "echo $OPENBLAS_NUM_THREADS"]}, bare_dask.address) as backend:
        [(_, outcome)] = backend.run(iter([JOB]))
    assert outcome.values.f == [4]
