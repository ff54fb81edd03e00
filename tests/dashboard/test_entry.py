import os
import socket
from importlib import metadata
from unittest import mock

import pytest
from small import small_feeder

import abm
from abm.cli import main


def test_a_missing_extra_is_named(monkeypatch, capsys):
    def version(name):
        raise metadata.PackageNotFoundError(name)

    monkeypatch.setattr(metadata, "version", version)
    assert main(["dashboard"]) == 2
    assert 'pip install ".[dashboard]"' in capsys.readouterr().err
    with pytest.raises(abm.InputError, match=r"\[dashboard\]"):
        abm.view(small_feeder())


def test_a_port_that_cannot_be_had_is_named(capsys):
    pytest.importorskip("solara_assets", reason="the dashboard extra is not installed")
    with socket.create_server(("127.0.0.1", 0)) as taken, mock.patch.dict(os.environ):
        port = taken.getsockname()[1]
        assert main(["dashboard", "--port", str(port)]) == 2
        assert f"port {port} is in use" in capsys.readouterr().err
        assert main(["dashboard", "--port", "70000"]) == 2
        assert "70000 is not a port" in capsys.readouterr().err


@pytest.mark.slow
def test_the_notebook_widget_steps_with_the_users_rule():
    pytest.importorskip("solara", reason="the dashboard extra is not installed")

    class Everyone(abm.Meter):
        def will_adopt(self, technology, probability):
            return True

    def parts(widget):
        yield widget
        for child in getattr(widget, "children", None) or ():
            yield from parts(child)

    widget = abm.view(small_feeder(), "low", agents=[Everyone])
    panels = next(part for part in parts(widget) if hasattr(part, "overview"))
    assert panels.view["year"] == 2024 and ("0%", "EVs") in panels.view["tiles"]
    # Solara's usual display in a notebook adds a frame that loads its makers' site.
    assert all(getattr(part, "tag", None) != "iframe" for part in parts(widget))
    step = next(part for part in parts(widget) if getattr(part, "children", None) == ["Step"])
    step.fire_event("click", {})
    assert panels.view["year"] == 2025 and ("100%", "EVs") in panels.view["tiles"]
