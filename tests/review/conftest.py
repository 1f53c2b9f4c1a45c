import pytest
import tiny_models


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="session")
def text_model(tmp_path_factory):
    return str(tiny_models.text_model(tmp_path_factory.mktemp("text_model")))


@pytest.fixture(scope="session")
def image_model(tmp_path_factory):
    return str(tiny_models.image_model(tmp_path_factory.mktemp("image_model")))
