import importlib.util
import os

import pytest
from app_driver import CHROMIUM, Visitor, chromium, running_app

_LACKING = [name for name in ("shiny", "playwright") if not importlib.util.find_spec(name)]


def _need(*things):
    if things:
        stop = pytest.fail if os.environ.get("SCRGROUP_NEEDS_BROWSER") else pytest.skip
        stop(f"the app's tests need {' and '.join(things)}")


@pytest.fixture(scope="module")
def temporary(tmp_path_factory):
    return tmp_path_factory.mktemp("server")


@pytest.fixture(scope="module")
def address(temporary):
    _need(*{"shiny"} & {*_LACKING})
    with running_app(TMPDIR=str(temporary), LOKY_MAX_CPU_COUNT="1") as url:
        yield url
    assert not [*temporary.glob("scrgroup-app-*")], "the user's files outlived the app"


@pytest.fixture(scope="module")
def browser():
    _need(*_LACKING, *([] if CHROMIUM else ["chromium on the PATH"]))
    with chromium() as launched:
        yield launched


@pytest.fixture
def visitor(browser, address):
    """Whatever a test does, the page has no error and asks nothing of any other place."""
    yield (user := Visitor(browser, address))
    user.page.close()
    assert user.faults == []
    assert user.hosts - {""} == {address.split("/")[2]}
