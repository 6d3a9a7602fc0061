import os
import subprocess
import sys
import threading

import pytest

import mcdisp
from mcdisp.execution import worker_pool
from mcdisp.execution.job import versions


class Client:
    """Workers by address, each with its version of mcdisp; a new set at each count."""

    def __init__(self, *counts):
        self.counts = list(counts)

    def nthreads(self):
        self.present = self.counts.pop(0) if self.counts else self.present
        return dict.fromkeys(self.present, 2)

    def run(self, function, name, workers, on_error):
        return {k: self.present[k] if name == "mcdisp" else function(name) for k in workers}


def test_unfit_workers_are_named_once_and_the_loss_of_the_last_is_told(monkeypatch, caplog):
    monkeypatch.setattr(worker_pool, "RECOUNT_EVERY", 0.01)
    ours, unfit = versions()["mcdisp"], {"b": "9.9", "c": ModuleNotFoundError()}
    workers = worker_pool.WorkerPool(
        Client({"a": ours}, unfit, unfit, {"d": OSError()}, unfit | {"d": ours})
    )
    while (threads := workers.threads()) == {"a": 2}:
        pass
    assert threads == {"d": 2}
    for words in ("worker b has mcdisp 9.9", "worker c has no mcdisp", "no worker is left"):
        assert caplog.text.count(words) == 1
    with pytest.raises(mcdisp.InputError, match="install the same versions"):
        worker_pool.WorkerPool(Client(unfit))


@pytest.mark.validate
def test_a_campaign_outlives_its_last_worker_and_shuns_a_wrong_one(
    scenario, expected, assert_same, tmp_path, caplog
):
    distributed = pytest.importorskip("distributed")
    (other := tmp_path / "mcdisp-9.9.dist-info").mkdir()
    (other / "METADATA").write_text("Metadata-Version: 2.1\nName: mcdisp\nVersion: 9.9\n")
    local = {"dashboard_address": None, "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"}}
    workers, over = [], threading.Event()

    def join(**environment):
        words = "--host 127.0.0.1 --dashboard-address 127.0.0.1:0 --no-dashboard"
        words += " --nthreads 1 --no-nanny"
        # Without -P, the checkout's own metadata would come before PYTHONPATH's.
        python = [sys.executable, "-P", "-m"]
        command = [*python, "distributed.cli.dask_worker", address, *words.split()]
        workers.append(subprocess.Popen(command, env=os.environ | environment))

    def relieve():
        for words, environment in (
            ("no worker is left", {"PYTHONPATH": str(tmp_path)}),
            ("9.9", {}),
        ):
            while words not in caplog.text:
                if over.wait(0.1):
                    return
            join(**environment)

    with distributed.LocalCluster(n_workers=0, host="127.0.0.1", **local) as cluster:
        address = cluster.scheduler_address
        join()
        (relief := threading.Thread(target=relieve)).start()
        try:
            result = mcdisp.run(
                scenario,
                keep=101,
                tile=96,
                scheduler=address,
                progress=lambda *_: workers[0].kill(),
            )
        finally:
            over.set()
            relief.join()
            for worker in workers:
                worker.kill()
                worker.wait()
    assert len(workers) == 3
    assert_same(result, expected)


def test_a_parent_of_workers_reserves_no_gpu_before_it_reads_its_scenario(monkeypatch):
    monkeypatch.setenv(name := "XLA_PYTHON_CLIENT_PREALLOCATE", "")  # so that it is put back
    monkeypatch.delenv(name)
    with pytest.raises(mcdisp.InputError):
        mcdisp.run("absent.toml", workers=1)
    assert os.environ[name] == "false"
