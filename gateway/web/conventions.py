"""How a deployment's protected routes speak. A dialect brings its own; these are the gateway's."""

from collections.abc import Callable
from dataclasses import dataclass

from gateway.flows.credentials import Carrier
from gateway.reasons import Deny

LOGIN_PAGE = "/_auth/login"


@dataclass(frozen=True, slots=True)
class Answer:
    """A refusal as the client gets it."""

    status: int
    body: object = None
    """JSON, or None for an empty body."""


def problem(deny: Deny) -> Answer:
    """RFC 9457 problem details."""
    reason = deny.reason
    body: dict[str, object] = {
        "status": reason.status,
        "title": reason.sentence,
        "reason": reason.value,
        "detail": deny.message,
    }
    if deny.field:
        body["field"] = deny.field
    if deny.retry_after:
        body["retry_after"] = deny.retry_after
    return Answer(reason.status, body)


@dataclass(frozen=True, slots=True)
class Claim:
    """A route that the proxy sends to the gateway, and not to the upstream."""

    path: str
    """Exact. `{id}` stands for one segment, and `{id:regex}` for one that matches."""
    methods: tuple[str, ...]
    """Other methods on the path go to the upstream. Empty: the path is closed to clients."""


@dataclass(frozen=True, slots=True)
class Conventions:
    refusal: Callable[[Deny], Answer] = problem
    """On protected routes its status is 400, 401, 403 or 503: nginx can't take one by variable."""
    content_type: str = "application/problem+json"
    carriers: tuple[Carrier, ...] = ()
    claims: tuple[Claim, ...] = ()
    hidden_cookies: tuple[str, ...] = ()
    """Kept from upstreams, like the gateway's own session cookie."""
    hidden_parameters: tuple[str, ...] = ()
    """Query parameters that stay out of nginx's access log, like a link's."""
    login_url: str = LOGIN_PAGE
    """Where a signed-out page load goes, unless its site names another."""
