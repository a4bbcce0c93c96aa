import pytest
from packs import pack_of

from onrisk.report.page import write_page


@pytest.fixture(scope="session")
def pack(closed_book):
    return pack_of(closed_book)[0]


@pytest.fixture(scope="session")
def page(pack):
    return write_page(pack)
