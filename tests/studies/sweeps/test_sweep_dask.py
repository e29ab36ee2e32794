"""Sweeps on real Dask processes, all on loopback, against the serial result."""

import gc
import json
import os
import shutil
import socket
import subprocess
import sys
import time
from contextlib import ExitStack, contextmanager
from pathlib import Path

import pytest

from scenarios import InputError
from studies.sweeps import _cluster, _shipping, _sweep, sweep
from tests.studies.small_runs import ROOT, SMALL, assert_identical, write_profile

distributed = pytest.importorskip("distributed")
psutil = pytest.importorskip("psutil")

FILES = {"case": "mine.toml", "profile": "site.csv"}  # relative, so that no worker can find them
STUDY = FILES | SMALL | {"hours": 0.25, "grid": {"gain_scale": [1, 0.9], "seed": [0, 1]}}
QUIET = {  # Dask's watch on itself takes more time than these runs do
    "DASK_DISTRIBUTED__WORKER__PROFILE__ENABLED": "False",
    "DASK_DISTRIBUTED__ADMIN__TICK__INTERVAL": "1s",
    "DASK_DISTRIBUTED__ADMIN__SYSTEM_MONITOR__INTERVAL": "1h",
    "DASK_DISTRIBUTED__ADMIN__SYSTEM_MONITOR__GIL__ENABLED": "False",
    "DASK_DISTRIBUTED__WORKER__MEMORY__MONITOR_INTERVAL": "1h",
}
LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


@pytest.fixture(scope="module")
def serial(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(tmp_path_factory.mktemp("client"))
        patch.setattr("studies.sweeps._plots.draw_plots", lambda *_: ())
        shutil.copy(ROOT / "scenarios" / "cases" / "ieee33-field.toml", "mine.toml")
        write_profile(Path("site.csv"))
        yield sweep(STUDY, out="serial", workers=1)


def assert_same(result, serial):
    assert {row["verdict"] for row in serial.points} == {"pass"}
    assert (result.folder / "table.csv").read_bytes() == (serial.folder / "table.csv").read_bytes()
    for row in serial.points:
        assert_identical(result.folder / row["file"], serial.folder / row["file"])
    assert len(list((result.folder / "runs").iterdir())) == 2 * len(serial.points)


@contextmanager
def dask_process(program, folder, *arguments):
    folder.mkdir()
    command = [sys.executable, "-m", f"distributed.cli.dask_{program}", *LOOPBACK, *arguments]
    environment = os.environ | QUIET | {"PYTHONPATH": str(ROOT)}
    with subprocess.Popen(command, cwd=folder, env=environment, stderr=subprocess.DEVNULL) as process:
        try:
            yield process
        finally:
            process.kill()


def address_of(scheduler, folder):
    while scheduler.poll() is None:
        try:
            return json.loads((folder / "address.json").read_bytes())["address"]
        except (FileNotFoundError, json.JSONDecodeError):
            time.sleep(0.05)
    pytest.fail("the scheduler did not start")


@pytest.fixture
def cluster(tmp_path):
    """A client, the scheduler's process, and the two workers' processes by their address."""
    with ExitStack() as stack:
        head = tmp_path / "head"
        scheduler = stack.enter_context(
            dask_process("scheduler", head, "--port", "0", "--scheduler-file", "address.json")
        )
        address = address_of(scheduler, head)
        flags = [address, "--no-nanny", "--nthreads", "1", "--local-directory", "."]
        started = [stack.enter_context(dask_process("worker", tmp_path / name, *flags)) for name in "ab"]
        client = stack.enter_context(distributed.Client(address, set_as_default=False))
        client.wait_for_workers(2, timeout=300)
        client.run(gc.set_threshold, 50_000)  # as in this process
        by_id = {process.pid: process for process in started}
        yield client, scheduler, {worker: by_id[pid] for worker, pid in client.run(os.getpid).items()}


def test_a_remote_cluster_with_one_worker_killed_gives_the_serial_result(serial, cluster, monkeypatch):
    client, scheduler, workers = cluster
    fetch, address, lost = _cluster.fetch, client.scheduler.address, []

    def fetch_from_a_dying_worker(sweeping, parcel, target):
        """The worst moment: it holds a finished file, and is busy with the next run."""
        if not lost:
            lost.append(workers[parcel.worker])
            lost[0].kill()
            while parcel.worker in client.nthreads():  # until the scheduler knows, to spare a time-out
                time.sleep(0.05)
        return fetch(sweeping, parcel, target)

    monkeypatch.setattr(_cluster, "fetch", fetch_from_a_dying_worker)
    monkeypatch.setattr(_shipping, "_PIECE_BYTES", 200_000)
    monkeypatch.setattr(_cluster, "_FEWEST_QUEUED", 1)
    assert_same(sweep(STUDY, out="remote", scheduler=address), serial)
    assert (len(lost), len(client.nthreads())) == (1, 1)
    (survivor,) = client.run(os.getcwd).values()
    assert not list(Path(survivor).rglob("*.h5"))

    def lose_scheduler(done, _):
        if done == 1:
            scheduler.kill()

    with pytest.raises(InputError, match=r"the scheduler at .* is gone; the finished points are kept"):
        sweep(STUDY, out="cut", scheduler=address, progress=lose_scheduler)
    resumed = sweep(STUDY, out="cut", workers=1, resume=True)
    assert resumed.reused >= 1
    assert_same(resumed, serial)


def worker_facts():
    from threadpoolctl import threadpool_info

    return os.getpid(), {pool["num_threads"] for pool in threadpool_info()}, os.environ["PJRT_NPROC"]


def test_the_local_cluster_is_private_and_single_threaded_and_gives_the_serial_result(serial, monkeypatch):
    seen, before = {}, dict(os.environ)

    @contextmanager
    def inspected(workers):
        with _cluster.local_client(workers) as client:
            yield client
            seen["workers"], seen["threads"] = list(client.run(worker_facts).values()), client.nthreads()
            processes = [psutil.Process(), *(psutil.Process(pid) for pid, *_ in seen["workers"])]
            seen["spawned"] = ["spawn_main" in " ".join(process.cmdline()) for process in processes[1:]]
            sockets = [each for process in processes for each in process.net_connections()]
            seen["hosts"] = {each.laddr.ip for each in sockets if each.status == psutil.CONN_LISTEN}

    monkeypatch.setattr(_sweep, "local_client", inspected)
    shutil.copytree(serial.folder, "local")
    for row in serial.points[:2]:
        Path("local", row["file"]).unlink()
    local = sweep(STUDY, out="local", workers=2, resume=True)
    assert local.reused == 2
    assert_same(local, serial)
    assert seen["hosts"] == {"127.0.0.1"}
    assert (list(seen["threads"].values()), seen["spawned"]) == ([1, 1], [True, True])
    assert [facts[1:] for facts in seen["workers"]] == [({1}, "1")] * 2
    assert not any(psutil.pid_exists(pid) for pid, *_ in seen["workers"])
    assert dict(os.environ) == before


def test_an_absent_scheduler_is_named_and_costs_no_results(serial, monkeypatch):
    monkeypatch.setattr(_cluster, "_CONNECT_SECONDS", 0.2)
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))  # reserved, but not listening
        port = ours.getsockname()[1]
        for address in (f"tcp://127.0.0.1:{port}", f"nonsense://127.0.0.1:{port}"):
            with pytest.raises(InputError, match=f"--scheduler {address}: cannot connect"):
                sweep(STUDY, out=serial.folder, scheduler=address, force=True)
    assert (serial.folder / "table.csv").exists()
