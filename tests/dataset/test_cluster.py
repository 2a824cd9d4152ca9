"""A real scheduler and two worker processes, all on 127.0.0.1."""

import os
import signal
import socket
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import dask
import pytest
from distributed import Client, LocalCluster

import histretinex as hr
from histretinex.dataset import api, executors
from tests.dataset.trees import contents, plant, wait_until


@pytest.fixture(scope="module")
def client():
    with (
        dask.config.set({"distributed.scheduler.allowed-failures": 0}),
        LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",
            worker_dashboard_address="127.0.0.1:0",
            scheduler_kwargs={"dashboard": False},
            silence_logs=50,
        ) as local,
        Client(local, set_as_default=False) as client,
    ):
        yield client


def tasks(client):
    return client.run_on_scheduler(lambda dask_scheduler: len(dask_scheduler.tasks))


def test_a_worker_killed_mid_run_changes_nothing(tmp_path, out, client):
    folder = plant(tmp_path / "in", *(f"{n % 3}/{n}.jpg" for n in range(200)))
    (folder / "bad.jpg").touch()
    victim = min(client.run(os.getpid).values())
    with ThreadPoolExecutor(1) as pool:
        run = pool.submit(hr.enhance_files, folder, out, client=client, backend="numpy")
        wait_until(lambda: run.done() or any(out.glob("*/*.jpg")))
        os.kill(victim, getattr(signal, "SIGKILL", signal.SIGTERM))
        assert len(list(out.glob("*/*.jpg"))) < 200
        assert 0 < tasks(client) <= 12
        summary = run.result()
    assert summary == hr.enhance_files(folder, "local", backend="numpy")
    assert contents(out) == contents(tmp_path / "local")


def test_an_address_serves_as_a_client(photos, out, client):
    address = client.scheduler.address
    assert hr.enhance_files(photos, out, client=address, backend="numpy").enhanced == 3
    assert hr.enhance_files(photos, out, backend="numpy").unchanged == 3


def test_the_look_reaches_the_workers(photos, tmp_path, out, client):
    options = {"look": "photo", "shadows": 0.9, "backend": "numpy"}
    hr.enhance_files(photos, out, client=client, **options)
    hr.enhance_files(photos, "local", **options)
    hr.enhance_files(photos, "plain", backend="numpy")
    assert contents(out) == contents(tmp_path / "local") != contents(tmp_path / "plain")


def test_each_worker_opens_the_backend_itself(photos, out, client):
    with pytest.raises(hr.BackendError, match="CPU only"):
        hr.enhance_files(photos, out, client=client, backend="numpy", device="cuda:0")


def test_workers_of_another_version_are_refused(photos, out, client, monkeypatch):
    monkeypatch.setattr(api, "Setup", partial(api.Setup, version="0.0"))
    with pytest.raises(hr.BackendError, match="same version"):
        hr.enhance_files(photos, out, client=client)


def test_a_file_that_kills_workers_fails_alone(tmp_path, out, client, monkeypatch):
    folder = plant(tmp_path / "in", *(f"{n}.png" for n in range(12)))

    def crashing(setup, step, jobs):
        from histretinex.dataset.executors import _on_cluster

        if any(job.source.endswith("11.png") for job in jobs):
            time.sleep(0.3)  # so that innocent tasks wait on this worker when it dies
            os._exit(1)
        return _on_cluster(setup, step, jobs)

    monkeypatch.setattr(executors, "_on_cluster", crashing)
    summary = hr.enhance_files(folder, out, client=client, backend="numpy")
    assert (summary.enhanced, list(summary.failed)) == (11, [folder / "11.png"])


def test_a_missing_scheduler_is_explained(photos, out, monkeypatch):
    monkeypatch.setattr(executors, "_CONNECT_SECONDS", 0.2)
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))  # held, and not listening
        with pytest.raises(ConnectionError, match="no Dask scheduler answers"):
            hr.enhance_files(photos, out, client=f"tcp://127.0.0.1:{ours.getsockname()[1]}")
    assert not out.exists()
