"""What an admin does to one user with a button. GET asks, and POST does it."""

from dataclasses import replace
from urllib.parse import urlencode

from aiohttp import web

from gateway.accounts.user import User
from gateway.flows.authority import Authority
from gateway.portal.account.sessions import confirm_end
from gateway.portal.language import _
from gateway.portal.visit import CONSOLE, Pages, Visit
from gateway.web import services
from gateway.web.api.invitations import invitation_url

_USER = CONSOLE + "/user"
pages = Pages()


def user_url(user: User, page: str = "") -> str:
    """The id is a parameter, since an imported one may be `..` or `new`."""
    return f"{_USER}{page}?{urlencode({'id': user.id})}"


async def show_invitation(visit: Visit, by: Authority, user: User) -> web.Response:
    new = await visit.app[services.INVITATIONS].create(by, user.id)
    url = invitation_url(visit.request, new.token)
    return visit.render(
        "console/link_made.html", link=new.link, url=url, token="", back=user_url(user)
    )


async def _subject(visit: Visit) -> tuple[Authority, User]:
    by = (await visit.admin())[1]
    return by, await visit.app[services.USER_ADMIN].manageable(by, visit.query.raw("id"))


@pages.form(_USER + "/invite")
async def invite(visit: Visit) -> web.Response:
    by, user = await _subject(visit)
    if visit.posted:
        with visit.form.attempt():
            return await show_invitation(visit, by, user)
    question = _("Make a password link for {name}?", name=user.username)
    effect = _("Whoever has the link can set this user's password, once. Earlier links lapse.")
    return visit.confirm(question, effect, _("Make the link"), user_url(user), mild=True)


@pages.form(_USER + "/disable")
async def disable(visit: Visit) -> web.Response:
    by, user = await _subject(visit)
    if visit.posted:
        with visit.form.attempt():
            admin = visit.app[services.USER_ADMIN]
            await admin.change(by, user.id, lambda user: replace(user, enabled=False))
            return visit.done(user_url(user), "user_disabled")
    effect = _("They will be signed out everywhere, and can't sign in until you enable them.")
    question = _("Disable {name}?", name=user.username)
    return visit.confirm(question, effect, _("Disable"), user_url(user))


@pages.form(_USER + "/enable")
async def enable(visit: Visit) -> web.Response:
    by, user = await _subject(visit)
    if visit.posted:
        with visit.form.attempt():
            admin = visit.app[services.USER_ADMIN]
            await admin.change(by, user.id, lambda user: replace(user, enabled=True))
            return visit.done(user_url(user), "user_enabled")
    question, effect = _("Enable {name}?", name=user.username), _("They can sign in again.")
    return visit.confirm(question, effect, _("Enable"), user_url(user), mild=True)


@pages.form(_USER + "/unlock")
async def unlock(visit: Visit) -> web.Response:
    by, user = await _subject(visit)
    if visit.posted:
        await visit.app[services.USER_ADMIN].unlock(by, user.id)
        return visit.done(user_url(user), "user_unlocked")
    question, effect = _("Unlock {name}?", name=user.username), _("They can sign in again.")
    return visit.confirm(question, effect, _("Unlock"), user_url(user), mild=True)


@pages.form(_USER + "/reset-second-factor")
async def reset_second_factor(visit: Visit) -> web.Response:
    by, user = await _subject(visit)
    if visit.posted:
        with visit.form.attempt():
            await visit.app[services.USER_ADMIN].reset_second_factor(by, user.id)
            return visit.done(user_url(user), "second_factor_off")
    question = _("Remove the second factor of {name}?", name=user.username)
    effect = _("Their sessions and API tokens end, and their password alone will sign them in.")
    return visit.confirm(question, effect, _("Remove second factor"), user_url(user))


@pages.form(_USER + "/delete")
async def delete(visit: Visit) -> web.Response:
    by, user = await _subject(visit)
    if visit.posted:
        with visit.form.attempt():
            await visit.app[services.USER_ADMIN].delete(by, user.id)
            return visit.done(CONSOLE, "user_deleted")
    effect = _("The account, its sessions and its API tokens go for good. This can't be undone.")
    question = _("Delete {name}?", name=user.username)
    return visit.confirm(question, effect, _("Delete"), user_url(user))


@pages.form(_USER + "/sessions/end")
async def end_sessions(visit: Visit) -> web.Response:
    by, user = await _subject(visit)
    back = user_url(user, "/sessions")
    if visit.posted:
        await visit.app[services.REVOKE].all(user.id, by.name)
        return visit.done(back, "sessions_ended")
    question = _("End all sessions of {name}?", name=user.username)
    effect = _("They will be signed out everywhere. API tokens keep working.")
    return visit.confirm(question, effect, _("End all sessions"), back)


@pages.form(_USER + "/{list:sessions|tokens}/{session}/end")
async def end_session(visit: Visit) -> web.Response:
    by, user = await _subject(visit)
    back = user_url(user, "/" + visit.request.match_info["list"])
    return await confirm_end(visit, user.id, by.name, back)
