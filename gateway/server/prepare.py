"""What must hold of the store before workers start."""

from gateway.accounts.user import User
from gateway.errors import ConfigError, Refused, Unavailable
from gateway.flows.authority import OPERATOR
from gateway.policy.identity import ADMIN, SUPERADMIN
from gateway.reasons import Reason
from gateway.server.wiring import Services
from gateway.store.format import check_format


async def check_store(services: Services) -> None:
    """Raises GatewayError if Redis is away, has a newer format, or is under another secret."""
    await check_format(services.store)
    await services.keys.load()


async def add_first_admin(services: Services) -> None:
    """Only while there are no users, so that the setting can never reset a password."""
    admin = services.settings.admin
    if admin.password is None or await services.users.count():
        return
    draft = User("", admin.username, admin.name, roles=(ADMIN, SUPERADMIN))
    try:
        await services.user_admin.create(OPERATOR, draft, admin.password.get_secret_value())
    except Unavailable:
        raise
    except Refused as refusal:
        if refusal.deny.reason is not Reason.TAKEN:  # Taken: another machine came first.
            raise ConfigError(f"admin.{refusal.deny.field}: {refusal}") from None
