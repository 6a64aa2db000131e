"""The app answers its own page on this computer, and nothing else."""

import socket
import sys
from contextlib import suppress
from http.client import HTTPConnection
from urllib.parse import urlsplit

import psutil
import pytest

SOCKET = {
    "Connection": "Upgrade",
    "Upgrade": "websocket",
    "Sec-WebSocket-Version": "13",
    "Sec-WebSocket-Key": "MDEyMzQ1Njc4OWFiY2RlZg==",
}


def answer(address, path="/", method="GET", **headers):
    place = urlsplit(address)
    connection = HTTPConnection(place.netloc)
    named = {name: value.format(port=place.port) for name, value in headers.items()}
    connection.request(method, path, headers=named)
    response = connection.getresponse()
    connection.close()
    return response


@pytest.mark.parametrize(
    ("headers", "allowed"),
    [
        ({}, True),
        ({"Origin": "http://127.0.0.1:{port}"}, True),
        ({"Host": "localhost:{port}", "Origin": "http://localhost:{port}"}, True),
        ({"Host": "other.example:{port}", "Origin": "http://other.example:{port}"}, False),
        ({"Host": "localhost.example"}, False),
        ({"Origin": "http://other.example"}, False),
        ({"Origin": "http://127.0.0.1:1"}, False),
        ({"Origin": "null"}, False),
    ],
)
def test_other_hosts_and_origins_are_refused(address, headers, allowed):
    page, live = answer(address, **headers), answer(address, "/websocket/", **SOCKET, **headers)
    assert (page.status, live.status) == ((200, 101) if allowed else (403, 403))


def test_nothing_is_posted_and_only_the_pages_own_files_are_served(address):
    assert answer(address, "/session/1/upload/2", "POST").status == 403
    assert answer(address, "/static/app.js").status == 200
    assert answer(address, "/static/../_guard.py").status == 404
    assert answer(address).getheader("Content-Security-Policy").startswith("default-src 'self';")


def test_it_listens_on_loopback_only(address):
    port = urlsplit(address).port
    (server,) = (p for p in psutil.Process().children() if "--no-browser" in _words_of(p))
    listening = (s.laddr for s in server.net_connections() if s.status == psutil.CONN_LISTEN)
    assert [*listening] == [("127.0.0.1", port)]


def _words_of(process):
    with suppress(psutil.Error):  # another test's child may just have ended
        return process.cmdline()
    return []


def test_a_port_that_is_taken_and_a_missing_extra_have_their_remedies(cli, monkeypatch):
    pytest.importorskip("shiny")
    with socket.create_server(("127.0.0.1", 0)) as taken:
        refused = cli("app", "--no-browser", "--port", taken.getsockname()[1])
    assert (refused.code, "leave out --port" in refused.err) == (2, True)
    monkeypatch.setitem(sys.modules, "shiny", None)
    refused = cli("app", "--no-browser")
    assert (refused.code, 'pip install ".[app]"' in refused.err) == (2, True)
