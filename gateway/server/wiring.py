"""The one place where services meet their parts."""

import time
from dataclasses import dataclass

import argon2

from gateway.accounts.hashes import OWASP_MINIMUM, Hashes
from gateway.accounts.lockout import Lockout
from gateway.accounts.login_limit import LoginLimit
from gateway.accounts.password_policy import PasswordPolicy
from gateway.accounts.passwords import Passwords
from gateway.accounts.roles import Roles
from gateway.accounts.users import Users
from gateway.clock import Clock
from gateway.config.settings import Settings
from gateway.dialects import conventions_for
from gateway.flows.api_tokens import ApiTokens
from gateway.flows.configured import places_of, rule_book_of, scopes_of
from gateway.flows.credentials import Credentials
from gateway.flows.explain import Explain
from gateway.flows.guesses import Guesses
from gateway.flows.identify import Identifier, Identities
from gateway.flows.invitations import Invitations
from gateway.flows.link_gate import LinkGate
from gateway.flows.login import Login
from gateway.flows.manage_links import LinkAdmin
from gateway.flows.manage_users import UserAdmin
from gateway.flows.own_account import OwnAccount
from gateway.flows.refresh import Refresh
from gateway.flows.revoke import Revoke
from gateway.flows.second_factor import SecondFactor
from gateway.flows.shortcut import Shortcut
from gateway.flows.validate import Validator
from gateway.links.records import Links
from gateway.policy.addresses import Networks
from gateway.policy.cookies import Scopes
from gateway.policy.places import Places
from gateway.sessions.access_tokens import AccessTokens
from gateway.sessions.activity import Activity
from gateway.sessions.assertions import Assertions
from gateway.sessions.cache import Cache
from gateway.sessions.feed import Feed
from gateway.sessions.keys import Keys, Purpose
from gateway.sessions.records import Sessions
from gateway.store.redis import Store
from gateway.telemetry.audit import Audit
from gateway.telemetry.metrics import Metrics, Vitals
from gateway.web.conventions import matcher
from gateway.web.reading import Reader
from gateway.web.verdicts import Verdicts


@dataclass(frozen=True)
class Services:
    """What `wire` made. Only entry points hold it: the worker, the commands and the tests."""

    access_tokens: AccessTokens
    activity: Activity
    api_tokens: ApiTokens
    assertions: Assertions
    audit: Audit
    cache: Cache
    clock: Clock
    credentials: Credentials
    explain: Explain
    feed: Feed
    identifier: Identifier
    identities: Identities
    invitations: Invitations
    keys: Keys
    link_admin: LinkAdmin
    login: Login
    login_limit: LoginLimit
    metrics: Metrics
    own_account: OwnAccount
    password_policy: PasswordPolicy
    passwords: Passwords
    places: Places
    reader: Reader
    refresh: Refresh
    revoke: Revoke
    roles: Roles
    scopes: Scopes
    second_factor: SecondFactor
    sessions: Sessions
    settings: Settings
    shortcut: Shortcut
    store: Store
    user_admin: UserAdmin
    users: Users
    validator: Validator
    verdicts: Verdicts

    async def close(self) -> None:
        self.passwords.close()
        await self.store.close()


def wire(
    settings: Settings,
    store: Store,
    clock: Clock = time.time,
    hashing: argon2.Parameters = OWASP_MINIMUM,
) -> Services:
    """Does no I/O, so that a worker can start while Redis is down."""
    conventions = conventions_for(settings)
    places, scopes, book = places_of(settings), scopes_of(settings), rule_book_of(settings)
    audit = Audit(store, clock, settings.audit.max_entries)

    users = Users(store)
    roles = Roles(store, settings.roles)
    policy = PasswordPolicy(settings.password)
    hashes = Hashes(hashing, settings.app.key)
    passwords = Passwords(hashes, settings.password.hash_threads, settings.password.hash_queue)
    lockout = Lockout(store, clock, settings.lockout)
    login_limit = LoginLimit(store, clock, settings.login_limit)

    lifetimes = {
        Purpose.ACCESS: settings.session.access_ttl,
        Purpose.REFRESH: settings.session.refresh_ttl,
        Purpose.ASSERTION: settings.assertion.ttl,
    }
    keys = Keys(store, clock, settings.secret.get_secret_value(), lifetimes)
    access_tokens = AccessTokens(keys, clock, settings.session.access_ttl, settings.app.key)
    assertions = Assertions(keys, clock, settings.assertion.ttl)
    sessions = Sessions(store, clock, settings.session.idle_timeout)
    cache = Cache(settings.session.cache_size)
    activity = Activity(sessions)
    links = Links(store, clock)
    metrics = Metrics(
        lambda: Vitals(len(cache), cache.misses, cache.leased, passwords.pending, store.errors)
    )
    store.on_revocation_wait = metrics.revocation_wait.observe

    identities = Identities(roles, policy, clock)
    identifier = Identifier(
        sessions, access_tokens, keys, identities, policy, cache, activity, clock
    )
    credentials = Credentials(identifier, scopes, conventions.carriers)
    link_gate = LinkGate(links, users, identities, clock, settings.links)
    validator = Validator(book, credentials, link_gate, matcher(conventions.claims))
    guesses = Guesses(users, passwords, lockout, audit)
    second_factor = SecondFactor(users, sessions, guesses, keys, audit, clock, settings.portal.name)
    integer_ids = settings.user_ids == "integer"
    user_admin = UserAdmin(
        users, passwords, policy, lockout, audit, clock, settings.tenants, integer_ids
    )
    return Services(
        access_tokens=access_tokens,
        activity=activity,
        api_tokens=ApiTokens(sessions, guesses, audit, clock, settings.api_tokens),
        assertions=assertions,
        audit=audit,
        cache=cache,
        clock=clock,
        credentials=credentials,
        explain=Explain(places, validator, identities),
        feed=Feed(store, cache),
        identifier=identifier,
        identities=identities,
        invitations=Invitations(
            links, users, user_admin, identities, roles, passwords, policy, lockout, audit, clock
        ),
        keys=keys,
        link_admin=LinkAdmin(links, users, link_gate, book, audit, clock, settings.links),
        login=Login(
            users,
            passwords,
            guesses,
            login_limit,
            second_factor,
            identities,
            sessions,
            audit,
            metrics,
            clock,
            settings.session,
            settings.password.upgrade_hashes,
        ),
        login_limit=login_limit,
        metrics=metrics,
        own_account=OwnAccount(users, passwords, policy, guesses, audit, clock),
        password_policy=policy,
        passwords=passwords,
        places=places,
        reader=Reader(places, Networks(settings.trusted_proxies)),
        refresh=Refresh(
            sessions, identifier, identities, keys, audit, settings.session.refresh_grace
        ),
        revoke=Revoke(sessions, users, audit),
        roles=roles,
        scopes=scopes,
        second_factor=second_factor,
        sessions=sessions,
        settings=settings,
        shortcut=Shortcut(places, book, validator, credentials, identifier),
        store=store,
        user_admin=user_admin,
        users=users,
        validator=validator,
        verdicts=Verdicts(conventions, assertions if settings.assertion.enabled else None, metrics),
    )
