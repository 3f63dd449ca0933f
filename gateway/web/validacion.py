"""`/validacion`: nginx's `auth_request` asks here about every request.

`auth_request` drops the answer's body and knows only 2xx, 401 and 403. So a refusal carries the
client's answer in headers, from which the snippets in `nginx/` rebuild it:

- `Auth-Reason`: the reason's id.
- `Auth-Status`, `Auth-Body` and `Auth-Location`: what to answer.
- `Auth-Next`: `page` to show the reason as a page, or `body` to ask again with the body.
"""

from aiohttp import hdrs, web
from aiohttp.http import RawRequestMessage
from multidict import istr

from gateway.flows.asked import Asked
from gateway.flows.shortcut import Shortcut
from gateway.flows.validate import LINK_IN_BODY, Allow, Decision, Validator
from gateway.reasons import Deny, Reason
from gateway.telemetry import logs
from gateway.telemetry.metrics import Metrics
from gateway.web import probe
from gateway.web.answers import as_deny
from gateway.web.metrics import name_request
from gateway.web.reading import OWN_ID, REQUEST_ID, Reader, proxy_request_id
from gateway.web.verdicts import Verdicts, is_page_load

PATH = "/validacion"
_USUAL = (f"{PATH}?{OWN_ID}", PATH)
_METHOD, _URL = istr("X-Original-Method"), istr("X-Original-URL")


class Validacion:
    def __init__(
        self,
        reader: Reader,
        validator: Validator,
        shortcut: Shortcut,
        verdicts: Verdicts,
        metrics: Metrics,
    ) -> None:
        self._reader = reader
        self._validator = validator
        self._shortcut = shortcut
        self._verdicts = verdicts
        self._outcomes = metrics.validations

    def at_once(self, message: RawRequestMessage) -> bytes | None:
        """The whole answer for a pass that the shortcut can give. All else is left to `handle`."""
        if message.path not in _USUAL:
            return None
        headers = message.headers
        try:
            passed = self._shortcut.passes(
                headers.get(_METHOD, ""),
                headers.get(_URL, ""),
                headers.get(hdrs.AUTHORIZATION),
                "; ".join(headers.getall(hdrs.COOKIE, ())),
                hdrs.ORIGIN in headers,
            )
            if passed is None:
                return None
            answer = self._verdicts.passed_in_bytes(*passed)
        except Exception:
            return None  # `handle` meets the same fault, and logs it.
        self._outcomes["allow"] += 1
        return answer

    async def handle(self, request: web.BaseRequest) -> web.Response:
        """Never raises: a failure of ours is a 503, and never a pass."""
        try:
            headers = request.headers
            asked = self._reader.original(request, headers.get(_METHOD), headers.get(_URL))
            if headers.get("Authorization", "").startswith(probe.SCHEME):
                response = self.refuse(Deny(Reason.NO_CREDENTIAL), None)
                response.headers["WWW-Authenticate"] = probe.report(request, asked, self._reader)
                return response
            if isinstance(asked, Deny):
                name_request(request)
                return self.refuse(asked, None)
            asked.request_id = proxy_request_id(request)
            return self.answer(await self._validator.decide(asked), asked)
        except Exception as error:
            name_request(request)
            return self.refuse(as_deny(error), None)

    def answer(self, decision: Decision, asked: Asked) -> web.Response:
        if not isinstance(decision, Allow):
            return self.refuse(decision, asked)
        response = web.Response(headers=self._verdicts.passed(decision, asked.place.origin))
        self._outcomes["allow"] += 1
        return response

    def refuse(self, deny: Deny, asked: Asked | None) -> web.Response:
        self._outcomes[deny.reason] += 1
        if logs.is_notable(deny):
            _log(deny, asked)
        if deny.reason.status >= 500:
            deny = Deny(Reason.UNAVAILABLE, retry_after=1)
        status, body = self._verdicts.refused(deny)
        headers = {"Auth-Reason": deny.reason.value, "Auth-Status": str(status), "Auth-Body": body}
        if deny.retry_after:
            headers["Retry-After"] = str(deny.retry_after)
        if deny.reason is Reason.PREFLIGHT:
            headers["Auth-Status"] = "204"
        elif deny.cause == LINK_IN_BODY:
            headers["Auth-Next"] = "body"
        elif asked and (location := self._verdicts.redirect(deny, asked)):
            headers |= {"Auth-Status": "302", "Auth-Location": location}
        elif asked and is_page_load(asked):
            headers["Auth-Next"] = "page"
        return web.Response(status=deny.reason.status, headers=headers)


def _log(deny: Deny, asked: Asked | None) -> None:
    """Without the path, which may hold an app's token. nginx's log has it under the same id."""
    if asked is None:
        logs.refused(deny, "validation")
    else:
        logs.request_id.set(asked.header(REQUEST_ID))
        logs.refused(
            deny, "validation", cause=deny.cause, method=asked.method, host=asked.place.host
        )
