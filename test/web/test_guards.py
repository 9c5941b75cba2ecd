"""Who may open the page, and how much a client can ask of it. All of it runs on loopback."""

import asyncio
import os
import socket
import subprocess
import sys
import threading
from contextlib import ExitStack, closing, suppress
from http.client import HTTPConnection

import aiohttp
import pytest
import segno
from aiohttp import WSCloseCode
from hypothesis import given
from hypothesis import strategies as st

from massloc_ros.cli.main import main
from massloc_ros.web import server as serving
from massloc_ros.web.access import TOKEN_VARIABLE, Access, Endpoint
from massloc_ros.web.invitation import invite
from massloc_ros.web.server import MAX_MESSAGE_BYTES, MAX_PAGES, MAX_REQUESTS, PageServer
from massloc_ros.web.visitors import Visitor

TOKEN = "a-token-for-this-test"
ROOT = f"/{TOKEN}/"
UPGRADE = {
    "Connection": "Upgrade",
    "Upgrade": "websocket",
    "Sec-WebSocket-Version": "13",
    "Sec-WebSocket-Key": "A" * 22 + "==",
}


@pytest.fixture
def server(monkeypatch, caplog):
    monkeypatch.setenv(TOKEN_VARIABLE, TOKEN)
    monkeypatch.setattr(serving, "PATIENCE_S", 300)
    monkeypatch.setattr(serving, "REPEAT_S", 0.01)
    with closing(PageServer(Endpoint(port=0))) as running:
        running.show({"count": 0}, [7, 8])
        yield running
    assert not caplog.get_records("call")


def get(server, path, headers=None, method="GET", body=None):
    with closing(HTTPConnection("127.0.0.1", server.access.port)) as connection:
        connection.request(method, path, body, headers or {})
        return connection.getresponse()


def with_pages(server, talk):
    """Run a coroutine, which gets a function that opens a page's socket."""

    async def run():
        async with aiohttp.ClientSession() as session:
            await talk(
                lambda: session.ws_connect(f"http://127.0.0.1:{server.access.port}{ROOT}live")
            )

    asyncio.run(asyncio.wait_for(run(), 300))


async def ask(page, **said):
    await page.send_json(said)
    return await page.receive_json()


def is_closed(connection):
    with suppress(ConnectionResetError):
        return connection.recv(1) == b""
    return True


def test_it_listens_on_loopback_unless_asked_and_needs_no_token_there(capsys):
    with closing(PageServer(Endpoint(port=0))) as local:
        assert local.access.address == "127.0.0.1" and get(local, "/").status == 200
        assert get(local, "/", {"Host": "rebound.example"}).status == 403
        invite(local.access, "say so")
    assert f"http://127.0.0.1:{local.access.port}/\nOnly this" in capsys.readouterr().out


@pytest.mark.parametrize("file", ["", "main.js", "tag_player.js", "live"])
def test_every_request_needs_the_token_an_own_host_and_no_other_origin(server, file):
    own, extra = f"127.0.0.1:{server.access.port}", UPGRADE if file == "live" else {}
    for headers in {}, {"Origin": f"http://{own}"}, {"Host": "localhost:9000"}:
        assert get(server, ROOT + file, extra | headers).status == (101 if extra else 200)
    for root in "/", f"/{TOKEN[:-1]}/", f"/{TOKEN}x/", f"/{TOKEN.upper()}/", "/%C3%A4%FF/":
        assert get(server, root + file, extra).status == 403
    for host in "rebound.example", "127.0.0.1.example", "192.0.2.1", "[", "":
        assert get(server, ROOT + file, extra | {"Host": host}).status in (400, 403)
    for origin in "http://other.example", "http://127.0.0.1:1", f"http://{own}.example", "null":
        assert get(server, ROOT + file, extra | {"Origin": origin}).status == 403


def test_it_serves_only_its_own_files_and_takes_no_uploads(server):
    assert get(server, ROOT[:-1]).getheader("Location") == ROOT
    for path in "../server.py", "%2e%2e/server.py", "/etc/passwd", "tag_page.py":
        assert get(server, ROOT + path).status == 404
    assert get(server, ROOT, method="POST").status == get(server, ROOT, body="x").status == 405
    assert get(server, ROOT + "live").status == get(server, ROOT + "x" * 9000).status == 400
    page = get(server, ROOT)
    assert page.getheader("Content-Security-Policy").startswith("default-src 'self';")
    assert page.getheader("Referrer-Policy") == "no-referrer"


@given(path=st.text(), host=st.text(), origin=st.none() | st.text())
def test_no_text_without_the_token_passes_or_raises(path, host, origin):
    access = Access("192.0.2.1", 80, TOKEN, frozenset({"lab.local"}))
    assert access.refusal(path, host, origin) and access.refusal(path, "192.0.2.1", None)
    assert not access.refusal(ROOT + path, "LAB.local:80", None)
    assert access.refusal(ROOT, "rebound.example", None)


ON_A_NETWORK = """
import os, subprocess
from massloc_ros.web.access import *
from massloc_ros.web.invitation import invite
for words in "link set lo up", "link add eth9 type veth", "addr add 192.0.2.7/24 dev eth9", \\
        "link set eth9 up", "link set veth0 up":
    subprocess.run(["ip", *words.split()], check=True)
everywhere = Endpoint("0.0.0.0", 8018)
def access():
    with everywhere.listen() as listener:
        return Access.of(listener, everywhere)
assert access().token != access().token and len(access().token) >= 22
prepare(everywhere)  # as before nodes start, which then share it
assert access().token == os.environ[TOKEN_VARIABLE]
import psutil, time
while not psutil.net_if_stats()["eth9"].isup:
    time.sleep(0.1)
invite(access(), "")
"""


def test_a_network_gets_a_random_token_and_an_address_that_a_phone_can_reach():
    if subprocess.run(
        "unshare -n ip link add x type veth", shell=True, capture_output=True
    ).returncode:
        pytest.skip("this user cannot make network namespaces")
    command = ["unshare", "-n", sys.executable, "-c", ON_A_NETWORK]
    said = subprocess.run(
        command, check=True, stdout=subprocess.PIPE, text=True, timeout=300
    ).stdout
    assert "The web page is at http://192.0.2.7:8018/" in said and "Only this" not in said


def test_the_code_holds_the_address_with_its_token(server, capsys):
    invite(server.access, "")
    url, lines = (
        f"http://127.0.0.1:{server.access.port}{ROOT}",
        capsys.readouterr().out.splitlines(),
    )
    halves = [[c not in lit for c in row] for row in lines[:-2] for lit in ("█▀", "█▄")]
    code = [list(map(bool, row)) for row in segno.make_qr(url, error="L").matrix_iter(border=2)]
    assert halves[: len(code)] == code and lines[-2].endswith(url)


def test_one_page_too_many_is_turned_away_until_another_leaves(server):
    async def talk(connect):
        pages = [await connect() for _ in range(MAX_PAGES)]
        assert all([await ask(page) for page in pages])
        assert (await (await connect()).receive()).data == WSCloseCode.TRY_AGAIN_LATER
        await pages.pop().close()
        assert (await ask(pages[0]))["state"] == (await ask(await connect()))["state"]

    with_pages(server, talk)


@pytest.mark.parametrize(
    ("text", "code"),
    [
        ("{}" + " " * MAX_MESSAGE_BYTES, WSCloseCode.MESSAGE_TOO_BIG),
        *((t, WSCloseCode.POLICY_VIOLATION) for t in ("", "[]", '{"playing": [1]}', '{"x": 1}')),
    ],
    ids=lambda value: str(value)[:16],
)
def test_a_long_or_strange_message_ends_that_page_alone(server, text, code):
    async def talk(connect):
        good, bad = await connect(), await connect()
        await bad.send_str(text)
        assert (await bad.receive()).data == code and await ask(good)

    with_pages(server, talk)


@given(st.text() | st.from_regex(r'\{"(playing|mark)": ?[][{}"0-9a-z.-]{1,9}\}', fullmatch=True))
def test_any_message_is_read_or_refused(text):
    visitor = Visitor()
    with suppress(ValueError):
        assert isinstance(visitor.read(text, 0), str | None)
    assert visitor.playing is None or type(visitor.playing) is int


def test_connections_that_ask_nothing_cannot_crowd_out_a_page(server):
    with ExitStack() as cleanup:
        idle = [
            cleanup.enter_context(socket.create_connection(("127.0.0.1", server.access.port), 300))
            for _ in range(MAX_REQUESTS + 1)
        ]
        assert is_closed(idle[0]) and get(server, ROOT).status == 200


def test_a_client_that_falls_silent_is_dropped(server, monkeypatch):
    async def talk(connect):
        page = await connect()
        await ask(page)
        monkeypatch.setattr(serving, "PATIENCE_S", 0.2)
        await page.send_json({})
        async for _ in page:
            pass

    with_pages(server, talk)
    with socket.create_connection(("127.0.0.1", server.access.port), 300) as connection:
        connection.sendall(b"GET / HT")
        assert is_closed(connection) and not server.is_watched


def test_a_page_that_reads_nothing_holds_up_nobody_and_a_slow_one_skips_frames(server):
    async def talk(connect):
        stuck, slow, quick = [await connect() for _ in range(3)]
        for _ in range(500):
            await stuck.send_json({})
        await ask(slow)
        for count in range(1, 40):  # more than all buffers on the way to the stuck page hold
            server.show({"count": count, "ballast": "x" * 1_000_000}, [])
            assert (await ask(quick))["state"]["count"] == count
        assert (await ask(slow))["state"]["count"] == 39

    with_pages(server, talk)


def test_pages_are_offered_different_ids_and_never_one_that_is_played(server):
    async def talk(connect):
        first, second, third = [await connect() for _ in range(3)]
        assert [(await ask(page))["offer"] for page in (first, second, third)] == [7, 8, 7]
        assert (await ask(third, playing=7))["offer"] == 7
        assert (await ask(first))["offer"] == 8
        await ask(second, playing=8)
        assert (await ask(first))["offer"] is None

    with_pages(server, talk)


def test_a_page_that_stops_keeps_its_id_though_the_arrays_have_just_heard_it():
    (visitor := Visitor()).read('{"playing": 7}', now=0)
    visitor.read("{}", now=1)
    for now, offer in (1, 7), (60, 8):
        visitor.choose_offer([8], [visitor], now)
        assert visitor.offer == offer


@pytest.mark.parametrize(
    ("flags", "token", "cause"),
    [
        ("--web-port {}", "", "already in use"),
        ("--web-port 70000", "", "0 to 65535"),
        ("--web-host=", "", "names no address"),
        ("--web-port 0", "short", "16 to 128"),
    ],
)
def test_a_page_that_cannot_listen_starts_nothing(server, ros_domain, capsys, flags, token, cause):
    os.environ[TOKEN_VARIABLE] = token
    assert main(["run", "--scenario", "demo", *flags.format(server.access.port).split()]) == 2
    said = capsys.readouterr()
    assert cause in said.err and len(said.err.splitlines()) == 1 and not said.out


def test_a_page_that_leaves_before_it_is_answered_leaves_no_traceback(server):
    lines = [f"GET {ROOT}live HTTP/1.1", f"Host: 127.0.0.1:{server.access.port}"]
    request = "\r\n".join([*lines, *(f"{key}: {value}" for key, value in UPGRADE.items()), "", ""])
    has_left = threading.Event()
    server._loop.call_soon_threadsafe(has_left.wait)  # as when the host starves the server
    with socket.create_connection(("127.0.0.1", server.access.port)) as connection:
        connection.sendall(request.encode())
    has_left.set()
    with_pages(server, lambda connect: connect())
