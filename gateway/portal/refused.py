"""The page that nginx shows, at the original URL, in place of one that was refused."""

import contextlib

from aiohttp import web

from gateway.errors import Unavailable
from gateway.portal.visit import Pages, Visit
from gateway.reasons import Deny, Reason

pages = Pages()


@pages.get("/_auth/refused")
async def refused(visit: Visit) -> web.Response:
    try:
        reason = Reason(visit.request.headers.get("Auth-Reason", ""))
    except ValueError:
        reason = Reason.NOT_FOUND
    if reason is Reason.FORBIDDEN:
        with contextlib.suppress(Unavailable):
            await visit.session()  # To say as whom: the usual cause is the wrong account.
    return visit.problem(Deny(reason, retry_after=1 if reason.status in (429, 503) else 0))
