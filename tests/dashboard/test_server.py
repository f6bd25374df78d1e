import http.client
import json
from urllib.parse import urlsplit

from rtdeconv.wire.publisher import Publisher
from tests.dashboard.rig import dashboard, status
from tests.support import Command, free_address, wait_for
from tests.wire.rig import ANY_PORT, Cable, repeating, serving

RESET = json.dumps({"target": "daemon", "request": {"command": "reset"}})


def fetch(url, path, body=None, **headers):
    connection = http.client.HTTPConnection(urlsplit(url).netloc, timeout=30)
    headers = {"Content-Type": "application/json"} | {
        name.replace("_", "-"): value for name, value in headers.items()
    }
    try:
        connection.request("GET" if body is None else "POST", path, body, headers)
        reply = connection.getresponse()
        return reply.status, reply.read()
    finally:
        connection.close()


def test_only_the_page_itself_can_read_and_command():
    seen = []
    with (
        serving(seen.append) as control,
        dashboard("--publish", free_address(), "--control", control) as command,
    ):
        url = command.url
        assert url.startswith("http://127.0.0.1:")
        for path, body in (("/", None), ("/api/state", "{}"), ("/api/command", RESET)):
            for headers in (
                {"Host": "rebound.example"},
                {"Host": "localhost.example", "Origin": "http://localhost.example"},
                {"Origin": "http://elsewhere.example"},
                {"Origin": "http://127.0.0.1:1"},
                {"Origin": "null"},
            ):
                assert fetch(url, path, body, **headers)[0] == 403
        assert fetch(url, "/api/command", RESET, Content_Type="text/plain")[0] == 415
        assert fetch(url, "/api/command")[0] == 405
        for path in ("/static/../server.py", "/static/%2e%2e%2fserver.py", "/static/none.js"):
            assert fetch(url, path)[0] == 404
        for path, body in (
            ("/api/command", "[nonsense"),
            ("/api/command", '{"target": "daemon", "request": {}}'),
            ("/api/command", RESET.replace("daemon", "stim")),
            ("/api/state", '{"selection": {"zoom": "far"}}'),
        ):
            assert json.loads(fetch(url, path, body)[1])["ok"] is False
        assert fetch(url, "/api/command", "", Content_Length="1000000")[0] == 400
        assert seen == []

        assert json.loads(fetch(url, "/api/command", RESET, Origin=url.rstrip("/"))[1])["ok"]
        assert seen == [{"command": "reset"}]

        with Command(
            "dashboard", "--publish", free_address(), "--port", urlsplit(url).port
        ) as twin:
            assert twin.wait() == 1
            assert "in use" in twin.output
        assert command.stop() == 0


def test_the_page_recovers_when_the_daemons_pc_vanishes_and_returns():
    with (
        Publisher(ANY_PORT) as publisher,
        repeating(lambda: publisher.status(status()), 0.2),
        serving(lambda _: None) as control,
        Cable(publisher.address) as news,
        Cable(control) as commands,
        dashboard("--publish", news.address, "--control", commands.address) as command,
    ):

        def shows(word):
            return json.loads(fetch(command.url, "/api/state", "{}")[1])["verdict"]["word"] == word

        wait_for(lambda: shows("Live"))
        news.pull()
        commands.pull()
        wait_for(lambda: shows("Stale"))
        news.plug(publisher.address)
        commands.plug(control)
        wait_for(lambda: shows("Live"))
        assert json.loads(fetch(command.url, "/api/command", RESET)[1])["ok"]
