import pytest


@pytest.fixture(autouse=True)
def operators_stay_operators(monkeypatch):
    """So that small problems take the route of large ones."""
    monkeypatch.setattr("sn_sparse._constrained.solve._MOST_PRODUCTS", 0)
