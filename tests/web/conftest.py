import pytest

from ctbn_stream.config import Config
from ctbn_stream.web.app import create_app
from tests.support.web import Shown


@pytest.fixture
def shown():
    return Shown()


@pytest.fixture
def client(shown):
    return create_app(shown, Config()).test_client()
