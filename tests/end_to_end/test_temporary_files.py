"""The folder in which workers count for /metrics."""

from support.gateway import config_for, run_command, write_yaml

STOPS_WHILE_LOADING = "import os, signal\nos.kill(os.getpid(), signal.SIGTERM)\n"


def folders_in(path):
    return list(path.glob("promptway-metrics-*"))


def test_an_orderly_stop_removes_it(launch, provider, tmp_path):
    write_yaml(tmp_path / "gateway.yaml", config_for(provider))
    gateway = launch("--workers", "2")
    assert folders_in(tmp_path)
    gateway.process.terminate()
    assert gateway.process.wait(30) == 0
    assert folders_in(tmp_path) == []


def test_so_does_a_stop_during_start_up(provider, tmp_path):
    (tmp_path / "stopping.py").write_text(STOPS_WHILE_LOADING)
    write_yaml(tmp_path / "gateway.yaml", config_for(provider, plugins={"stopping:Plugin": {}}))
    env = {"TMPDIR": str(tmp_path), "PYTHONPATH": str(tmp_path)}
    done = run_command("serve", "--workers", "2", "--port", "0", cwd=tmp_path, env=env)
    assert (done.returncode, folders_in(tmp_path)) == (0, []), done.stderr
