"""Fixtures and markers for the black-box tests. support/__init__.py shows how to use them."""
import os

import pytest

pytest.register_assert_rewrite("support")

from support import Network, Pki, Topology  # noqa: E402


def pytest_configure(config):
    config.addinivalue_line("markers",
                            "threads: exercises several threads, so it also runs under TSan")
    config.addinivalue_line("markers", "once: needs only one pass, on the release build")
    config.addinivalue_line("markers", "offline: given to each test that needs no certificate")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if "pki" not in item.fixturenames:
            item.add_marker("offline")


@pytest.fixture(scope="session")
def pki(tmp_path_factory):
    """A certificate authority that every relay, mock and client trusts."""
    return Pki(tmp_path_factory.mktemp("pki"))


def get_worker_count(request):
    """Returns the default for a test's relays: 1, or $PEMEA_DELIVERY_WORKERS in delivery/."""
    is_delivery = request.path.parent.name == "delivery"
    return int(is_delivery and os.environ.get("PEMEA_DELIVERY_WORKERS") or 1)


@pytest.fixture
def net(request, tmp_path, pki):
    """An empty Network. On teardown, each relay in it must exit with status 0."""
    with Network(tmp_path, pki, get_worker_count(request)) as network:
        yield network


@pytest.fixture(scope="module")
def module_net(request, tmp_path_factory, pki):
    """A Network shared by the tests of one file, which distinguish their messages by msgSeq."""
    with Network(tmp_path_factory.mktemp("net"), pki, get_worker_count(request)) as network:
        yield network


@pytest.fixture(scope="module")
def topology(module_net):
    """A Topology with default settings, shared by the tests of one file."""
    return Topology(module_net)
