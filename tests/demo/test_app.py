import pytest
from aiohttp.test_utils import TestClient, TestServer

from gateway.demo.app import build_app


@pytest.fixture
async def app():
    async with TestClient(TestServer(build_app())) as client:
        yield client


async def test_the_sample_app_decodes_what_nginx_sends(app):
    sent = {"Remote-User": "jos%C3%A9", "Remote-Groups": "editor,a%2Cb"}
    answer = await (await app.post("/api/hello", headers=sent)).json()
    assert (answer["user"], answer["roles"]) == ("josé", ["editor", "a,b"])
    assert (await (await app.get("/")).json())["user"] is None


async def test_a_name_stays_text_on_its_page(app):
    sent = {"Accept": "text/html", "Remote-User": '"><img>', "Remote-Name": "<script>x</script>"}
    page = await (await app.get("/", headers=sent)).text()
    assert "&lt;script&gt;x" in page and "&#34;&gt;&lt;img&gt;" in page
    assert "<script>x" not in page and "<img>" not in page
