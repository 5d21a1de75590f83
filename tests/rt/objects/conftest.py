import pytest


@pytest.fixture(autouse=True)
def private_mesh_cache(tmp_path, monkeypatch):
    monkeypatch.setattr("feo_rt.objects.basis.cache_folder", lambda: tmp_path)
