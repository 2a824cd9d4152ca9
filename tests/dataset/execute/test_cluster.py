"""A real scheduler and two worker processes, all on 127.0.0.1."""

import os
import signal
import socket
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from itertools import count

import dask
import pytest
from distributed import Client, LocalCluster

import histretinex as hr
from histretinex.dataset import api
from histretinex.dataset.execute import cluster as on_dask
from histretinex.dataset.stores.remote import RemoteStore
from tests.dataset.trees import contents, encoded, pack, plant, wait_until


@pytest.fixture(scope="module")
def client():
    with (
        dask.config.set({"distributed.scheduler.allowed-failures": 0}),
        # On a busy machine, a killed worker may take longer to restart than the default of 15 s.
        dask.config.set({"distributed.deploy.lost-worker-timeout": "300s"}),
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
    folder = plant(tmp_path / "in", *(f"{n % 3}/{n}.jpg" for n in range(120)))
    (folder / "bad.jpg").touch()
    victim = min(client.run(os.getpid).values())
    with ThreadPoolExecutor(1) as pool:
        run = pool.submit(hr.enhance_files, folder, out, client=client, backend="numpy")
        wait_until(lambda: run.done() or any(out.glob("*/*.jpg")))
        os.kill(victim, getattr(signal, "SIGKILL", signal.SIGTERM))
        assert len(list(out.glob("*/*.jpg"))) < 120
        assert 0 < tasks(client) <= 12
        summary = run.result()
    assert summary == hr.enhance_files(folder, "local", backend="numpy")
    assert contents(out) == contents(tmp_path / "local")


def test_bucket_to_bucket_with_a_worker_killed_on_the_way(tmp_path, out, client, bucket):
    folder = plant(tmp_path / "in", *(f"{n}.jpg" for n in range(40)))
    for shard in range(2):
        pack(folder / f"{shard}0.tar", [(f"{n}.jpg", encoded(n)) for n in range(5)])
    bucket.put({f"in/{name}": data for name, data in contents(folder).items()})
    client.wait_for_workers(2, timeout=120)
    victims, uploads = [min(client.run(os.getpid).values())], count()

    def kill_one(method, path):
        if method == "PUT" and path.endswith(".jpg") and next(uploads) == 8:
            os.kill(victims.pop(), getattr(signal, "SIGKILL", signal.SIGTERM))

    bucket.spoil, settings = kill_one, {"archives": True, "backend": "numpy"}
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(RemoteStore, "open", None)  # here, in the coordinator
        patch.setattr(RemoteStore, "write", None)
        places = f"{bucket.address}/in", f"{bucket.address}/out"
        summary = hr.enhance_files(
            *places, client=client, storage_options=bucket.options, **settings
        )
    assert (summary, victims) == (hr.enhance_files(folder, out, **settings), [])
    assert bucket.contents("out/") == contents(out)


def test_one_container_is_spread_over_the_workers(tmp_path, out, client):
    def count_pictures():
        from histretinex.dataset.execute.worker import Worker

        convert, Worker.converted = Worker.convert, []
        Worker.convert = lambda *given: Worker.converted.append(1) or convert(*given)

    def counted():
        from histretinex.dataset.execute.worker import Worker

        return len(Worker.converted)

    shard = pack(tmp_path / "a.tar", [(f"{n}.jpg", encoded(n)) for n in range(80)])
    client.wait_for_workers(2, timeout=120)
    client.run(count_pictures)
    hr.enhance_files(shard, out, client=client, backend="numpy")
    shares = list(client.run(counted).values())
    assert (sum(shares), min(shares) > 0) == (80, True)
    hr.enhance_files(shard, "local", backend="numpy")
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
    monkeypatch.setattr(api, "WorkerSettings", partial(api.WorkerSettings, version="0.0"))
    with pytest.raises(hr.BackendError, match="same version"):
        hr.enhance_files(photos, out, client=client)


def test_a_file_that_kills_workers_fails_alone(tmp_path, out, client, monkeypatch):
    folder = plant(tmp_path / "in", *(f"{n}.png" for n in range(12)))

    def crashing(setup, step, jobs):
        from histretinex.dataset.execute.cluster import _on_cluster

        if any(job.source.endswith("11.png") for job in jobs):
            time.sleep(0.3)  # so that innocent tasks wait on this worker when it dies
            os._exit(1)
        return _on_cluster(setup, step, jobs)

    monkeypatch.setattr(on_dask, "_on_cluster", crashing)
    summary = hr.enhance_files(folder, out, client=client, backend="numpy")
    assert (summary.enhanced, list(summary.failed)) == (11, [folder / "11.png"])


def test_a_missing_scheduler_is_explained(photos, out, monkeypatch):
    monkeypatch.setattr(on_dask, "_CONNECT_SECONDS", 0.2)
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))  # held, and not listening
        with pytest.raises(ConnectionError, match="no Dask scheduler answers"):
            hr.enhance_files(photos, out, client=f"tcp://127.0.0.1:{ours.getsockname()[1]}")
    assert not out.exists()
