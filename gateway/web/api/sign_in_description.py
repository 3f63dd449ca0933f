"""The description of `sign_in`'s routes, which set cookies and so write their own answers."""

from typing import Any, Literal

from pydantic import Field

from gateway.reasons import Reason
from gateway.web.api.operations import Access, Operation, View
from gateway.web.api.sign_in import LoginForm, LogoutForm, PasswordForm, RefreshForm


class Profile(View):
    id: str
    username: str
    name: str
    email: str
    tenant: str
    roles: list[str]
    permissions: list[str]
    attributes: dict[str, Any]
    must_change_password: bool
    second_factor: bool


class Tokens(View):
    access_token: str
    token_type: Literal["Bearer"]
    expires_in: int
    refresh_token: str = Field(default_factory=str, description="Only without cookies.")


class SignedIn(Tokens):
    user: Profile


DESCRIBED = [
    Operation(
        "POST",
        "/_auth/login",
        "login",
        'Sign in.\n\nSets the session cookies. With `"cookies": false` it gives a refresh token.',
        form=LoginForm,
        view=SignedIn,
        refuses=(Reason.BAD_CREDENTIALS, Reason.LOCKED, Reason.CONFLICT),
    ),
    Operation(
        "POST",
        "/_auth/refresh",
        "refresh",
        "Get a new access token, for a refresh token or the session cookie.",
        form=RefreshForm,
        form_optional=True,
        view=Tokens,
        refuses=(Reason.REVOKED,),
    ),
    Operation(
        "POST",
        "/_auth/logout",
        "logout",
        "End the session of the cookie, Bearer token or refresh token, or `all` of the user's.",
        form=LogoutForm,
        form_optional=True,
        status=204,
        refuses=(Reason.INVALID_TOKEN,),
    ),
    Operation("GET", "/_auth/me", "me", "Show who you are.", Access.USER, view=Profile),
    Operation(
        "POST",
        "/_auth/password",
        "change_password",
        "Change your password. Ends your other sessions.",
        Access.PERSON,
        form=PasswordForm,
        status=204,
        refuses=(Reason.LOCKED, Reason.CONFLICT),
    ),
]
