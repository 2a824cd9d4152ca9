"""The speed benchmark's parts run. Their times are not judged here."""

import importlib


def test_the_resolution_table_and_plot(monkeypatch, tmp_path, capsys):
    monkeypatch.setattr("histretinex.engine.registry._registered", {})
    arguments = ["speed.py", "sizes", "--largest", "1e4", "--plot", str(tmp_path / "plot.png")]
    monkeypatch.setattr("sys.argv", arguments)
    importlib.import_module("benchmarks.speed.peers").main()
    header, _, line = capsys.readouterr().out.strip().splitlines()[-3:]
    assert line.startswith("| 100×100 |")
    assert line.count("|") == header.count("|")
    assert (tmp_path / "plot.png").read_bytes().startswith(b"\x89PNG")
