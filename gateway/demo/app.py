"""The sample app: it has no login of its own, and believes what nginx says of the user.

`python -m gateway.demo.app HOST:PORT` runs it alone, as compose does.
"""

import sys
from pathlib import Path
from urllib.parse import unquote

import jinja2
from aiohttp import web

from gateway.web.identity_headers import USER_HEADERS

_FILES = Path(__file__).with_name("files")
_PAGE_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; img-src data:; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
}


def build_app() -> web.Application:
    page = jinja2.Template((_FILES / "page.html").read_text("utf-8"), autoescape=True)

    async def whoami(request: web.Request) -> web.Response:
        who = _identity(request)
        if "text/html" in request.headers.get("Accept", ""):
            sent = {name: unquote(request.headers.get(name, "")) for name in USER_HEADERS}
            text = page.render(who=who, headers=sent)
            response = web.Response(text=text, content_type="text/html", headers=_PAGE_HEADERS)
        else:
            response = web.json_response(who)
        # Or the Back button would show the page after signing out.
        response.headers["Cache-Control"] = "no-store"
        return response

    async def asset(request: web.Request) -> web.FileResponse:
        return web.FileResponse(_FILES / request.match_info["name"])

    app = web.Application()
    app.router.add_get(r"/{name:app\.(?:css|js)}", asset)
    app.router.add_route("*", "/{path:.*}", whoami)
    return app


def _identity(request: web.Request) -> dict[str, object]:
    def header(name: str) -> str | None:
        return unquote(request.headers.get(name, "")) or None

    # Split first: a comma within a role's name is percent-encoded.
    groups = request.headers.get("Remote-Groups", "").split(",")
    return {
        "user": header("Remote-User"),
        "name": header("Remote-Name"),
        "roles": [unquote(role) for role in groups if role],
        "method": request.method,
        "path": request.path,
    }


if __name__ == "__main__":
    host, _, port = sys.argv[1].rpartition(":")
    web.run_app(build_app(), host=host, port=int(port))
