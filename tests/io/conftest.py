import pytest


@pytest.fixture(params=[7, 1000, None], ids=["tiny chunks", "small chunks", "usual chunks"])
def any_chunk_size(request, monkeypatch):
    """Make small files cross chunk boundaries everywhere, as large ones do."""
    if request.param:
        for module in ("text", "decoding"):  # or a first import of `text` keeps the small size
            monkeypatch.setattr(f"sn_sparse._io.{module}.CHUNK_SIZE", request.param)
