import json
import subprocess
import sys
from contextlib import ExitStack

import pytest
from rig import wait_for
from support import ENV


class Dask:
    """A real scheduler and its workers, on loopback."""

    def __init__(self, folder, stack):
        self.folder, self._stack, self.workers = folder, stack, []
        self.file = folder / "scheduler.json"
        self.scheduler = self._start("dask_scheduler", "--port", "0", "--dashboard-address", "127.0.0.1:0")
        wait_for(lambda: self.file.exists() and self.file.read_text().rstrip().endswith("}"), self.scheduler)
        self.address = json.loads(self.file.read_text())["address"]

    def _start(self, module, *flags, env=None):
        command = [sys.executable, "-m", f"distributed.cli.{module}", "--host", "127.0.0.1", "--no-dashboard"]
        command += ["--scheduler-file", self.file, *flags]
        log = self._stack.enter_context((self.folder / f"{module}{len(self.workers)}.log").open("w"))
        quiet = {"DASK_TEMPORARY_DIRECTORY": str(self.folder), "DASK_DISTRIBUTED__WORKER__PROFILE__ENABLED": "False"}
        env = {name: value for name, value in (ENV | quiet | (env or {})).items() if value is not None}
        process = subprocess.Popen(command, cwd=self.folder, env=env, stdout=log, stderr=log)
        self._stack.callback(process.wait)
        self._stack.callback(process.kill)
        return process

    def add_worker(self, nanny=False, env=None):
        log = self.folder / f"dask_worker{len(self.workers)}.log"
        flags = ["--nthreads", "2", "--nanny" if nanny else "--no-nanny", "--dashboard-address", "127.0.0.1:0"]
        self.workers.append(self._start("dask_worker", *flags, env=env))
        wait_for(lambda: "Registered to" in log.read_text(), self.workers[-1])
        return self.workers[-1]


@pytest.fixture(scope="module")
def dask(tmp_path_factory):
    with ExitStack() as stack:
        cluster = Dask(tmp_path_factory.mktemp("dask"), stack)
        cluster.add_worker()
        yield cluster


@pytest.fixture
def bare_dask(tmp_path_factory):
    """A scheduler of the test's own, without workers."""
    with ExitStack() as stack:
        yield Dask(tmp_path_factory.mktemp("dask"), stack)
