import pytest


@pytest.fixture
def unforked(monkeypatch):
    """OpenDSS runs in this process, as on Windows. A copy of a process this large is slow to make."""
    monkeypatch.setattr("scenarios.networks._dss_circuit.isolated", lambda work: work(lambda place: None))
