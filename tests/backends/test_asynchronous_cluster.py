"""An asynchronous run on a Dask cluster whose workers come and go."""

from distributed import Client
from rig import calls, launch, lines, wait_for
from support import table


def test_a_cluster_is_asked_to_grow_and_its_workers_may_join_and_die(tmp_path, bare_dask):
    script = (
        f"echo $1 >> {tmp_path}/begun; until [ -e {tmp_path}/go ]; do sleep 0.05; done; echo $1 >> {tmp_path}/calls"
    )
    problem = {"command": ["sh", "-c", f"{script}; echo 0.$1", "sh", "{{evaluation_id}}"], "lb": [0], "ub": [1]}
    options = {"algorithm": "swarm", "asynchronous": True, "generations": None, "max_evaluations": 12}
    first = bare_dask.add_worker()
    process = launch(tmp_path, problem, scheduler=bare_dask.address, **options)
    try:
        with Client(bare_dask.address, set_as_default=False) as watcher:
            wait_for(lambda: watcher.sync(watcher.scheduler.adaptive_target, target_duration="1ms") > 1, process)
        bare_dask.add_worker()
        wait_for(lambda: len(lines(tmp_path / "begun")) == 4, process)  # although nothing has arrived
        first.kill()
        first.wait()
    finally:
        (tmp_path / "go").touch()
    assert process.wait() == 0
    rows = table(tmp_path / "run/evaluations.csv")
    assert sorted(int(row["id"]) for row in rows) == sorted(set(calls(tmp_path))) == list(range(1, 13))
    assert {row["status"] for row in rows} == {"ok"}
