"""The console's server by itself, on this machine's own address: who may do what, and its limits."""

import asyncio
import socket
import stat
from contextlib import closing

import pytest
import yaml

aiohttp = pytest.importorskip("aiohttp")
from estimator_nodes.console.access import Access
from estimator_nodes.console.server import Server
from estimator_nodes.console.settings import ConsoleParameters
from estimator_nodes.errors import EstimatorError


@pytest.fixture
def talk(tmp_path):
    """Runs `script(session, server, acts)` against a new server."""

    def run(script, **given):
        with socket.socket() as free:
            free.bind(("127.0.0.1", 0))
            port = free.getsockname()[1]
        acts = []

        async def in_session(server):
            jar = aiohttp.CookieJar(unsafe=True)
            async with aiohttp.ClientSession(f"http://127.0.0.1:{port}", cookie_jar=jar) as session:
                await asyncio.wait_for(script(session, server, acts), 30)

        parameters = ConsoleParameters(port=port, **given)
        with closing(Server(parameters, tmp_path / "j.sqlite", lambda *act: acts.append(act))) as server:
            asyncio.run_coroutine_threadsafe(in_session(server), server._loop).result(40)

    return run


async def refusal(link, **command):
    await link.send_json({"id": 1, **command})
    while "reply" not in (answer := await link.receive_json()):
        pass
    return answer["error"]


def test_any_other_address_needs_a_token():
    with pytest.raises(EstimatorError, match="token_file"):
        Access(ConsoleParameters(host="0.0.0.0"))


def test_another_sites_page_and_a_foreign_name_are_refused_and_no_other_file_is_served(talk):
    async def script(session, *_):
        assert (await session.get("/api/about")).status == 200
        for headers in ({"Origin": "http://other.example"}, {"Origin": "null"}, {"Host": "other.example"}):
            assert (await session.post("/api/site", headers=headers)).status == 403
            with pytest.raises(aiohttp.WSServerHandshakeError, match="403"):
                await session.ws_connect("/socket", headers=headers)
        for path in ("/page/..%2Fserver.py", "/incident/..%2Fj.sqlite"):
            assert (await session.get(path)).status in (400, 404)

    talk(script)


def test_one_token_drives_and_the_other_only_watches(talk, tmp_path):
    async def script(session, _, acts):
        tokens = yaml.safe_load(path.read_text())
        assert (await session.get("/api/about")).status == 401 and stat.S_IMODE(path.stat().st_mode) == 0o600
        await session.post("/login", data=tokens["watch"])
        assert "only watch" in await refusal(await session.ws_connect("/socket"), do="resume")
        assert (await session.post("/api/site", data="{}")).status == 403 and not acts
        await session.post("/login", data=tokens["drive"])
        assert not await refusal(await session.ws_connect("/socket"), do="resume") and acts == [("resume", "", [])]

    talk(script, token_file=str(path := tmp_path / "tokens.yaml"))


def test_bad_late_large_and_too_many_messages_move_nothing(talk):
    async def script(session, _, acts):
        link = await session.ws_connect("/socket")
        for command in ({"do": "reload"}, {"do": "goal", "numbers": [1, float("nan"), 0]}, {"do": "place", "text": 5}):
            assert "no command" in await refusal(link, **command)
        assert "too slow" in await refusal(link, do="drive", numbers=[1, 0], sent=1)
        for flood in (["x" * 5000], ['{"seen": 0}'] * 400):
            link = await session.ws_connect("/socket")
            for text in flood:
                await link.send_str(text)
            assert (await link.receive()).type is not aiohttp.WSMsgType.TEXT
        assert not any(any(numbers) for _, _, numbers in acts)

    talk(script)


def test_a_slow_page_gets_the_newest_frame_and_a_lost_one_lets_go(talk):
    async def script(session, server, acts):
        link = await session.ws_connect("/socket")
        for number in range(50):
            server.show(live=number)
            await asyncio.sleep(0.001)
        assert [(await link.receive_json())["frame"] for _ in range(2)] == [1, 2]
        await link.send_json({"seen": 2})
        assert (frame := await link.receive_json())["live"] == 49
        assert not await refusal(link, do="drive", numbers=[1, 0], sent=frame["sent"])
        await link.close()
        while len(acts) < 2:
            await asyncio.sleep(0.01)
        assert acts == [("drive", "", [1, 0]), ("drive", "", [0, 0])]

    talk(script)
