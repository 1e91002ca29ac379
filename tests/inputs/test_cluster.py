import os
import signal

import pytest

from inputs.dask_cluster import loopback_cluster
from inputs.forms import FLAGS, arrival, saved
from leadline.inputs.settings import ArraySettings
from leadline.inputs.sources import Source
from support import Process, free_port, run, wait_until


@pytest.fixture
def archive(tmp_path):
    paths = []
    for index in range(8):
        paths.append(
            saved(tmp_path, "16.wav", arrival(5 * index, seed=index)).rename(tmp_path / f"{index}.wav")
        )
    paths[2].write_text("nonsense")
    paths[5].write_bytes(paths[5].read_bytes()[:150_000])
    return [path.name for path in paths]


@pytest.mark.slow
def test_a_cluster_gives_the_same_output_though_a_worker_is_killed(archive, tmp_path):
    command = ["leadline", "process", *archive, *FLAGS, "--json"]
    alone = run(*command, cwd=tmp_path)
    assert (alone.returncode, len(alone.stdout.splitlines())) == (1, 14)

    with loopback_cluster(tmp_path, n_workers=2) as cluster:
        nanny = cluster.workers[0]
        victim, pid = cluster.scheduler.workers[nanny.worker_address], nanny.pid
        os.kill(pid, signal.SIGSTOP)  # so that it surely dies with files in hand
        with Process(*command, "--scheduler", cluster.scheduler_address, cwd=tmp_path) as spread:
            try:
                wait_until(lambda: victim.processing or spread.popen.poll() is not None)
                assert victim.processing, spread.stderr
            finally:
                os.kill(pid, signal.SIGKILL)
            assert spread.wait() == 1
            assert spread.stdout == alone.stdout
            assert alone.stderr.endswith(spread.stderr)  # the first may have compiled the kernels
            assert "2.wav: it does not start" in spread.stderr


@pytest.mark.parametrize(
    ("scheme", "cause"), [("tpc", "unknown address scheme"), ("tls", "TLS configuration")]
)
def test_an_address_that_cannot_work_gets_one_line(scheme, cause):
    done = run("leadline", "process", "a.wav", *FLAGS, "--scheduler", f"{scheme}://127.0.0.1:{free_port()}")
    (line,) = done.stderr.splitlines()
    assert (done.returncode, cause in line) == (1, True)


@pytest.mark.parametrize(("pulse", "sent"), [("pulse.wav", "{}/pulse.wav"), ("cw:170:1", "cw:170:1")])
def test_every_path_for_a_worker_is_absolute(tmp_path, monkeypatch, pulse, sent):
    monkeypatch.chdir(tmp_path)
    source = Source.of("link/../a.wav", ArraySettings(pulse=pulse)).absolute()
    assert (source.paths, source.array.pulse) == ([f"{tmp_path}/link/../a.wav"], sent.format(tmp_path))
