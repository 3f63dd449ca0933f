"""The `gateway` command."""

import importlib
import os
import sys

import click

from gateway.cli.common import Group, printable
from gateway.errors import GatewayError

COMMANDS = {
    "audit": "audit:audit",
    "backup": "backup:backup",
    "check": "check:check",
    "demo": "demo:demo",
    "doctor": "doctor:doctor",
    "explain": "explain:explain",
    "init": "init:init",
    "keys": "keys:keys",
    "link": "link:link",
    "nginx": "nginx:nginx",
    "restore": "backup:restore",
    "serve": "serve:serve",
    "session": "session:session",
    "token": "token:token",
    "user": "user:user",
}


class _Commands(Group):
    """Imports a command's module only when it is run."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in COMMANDS:
            return None
        module, _, name = COMMANDS[cmd_name].partition(":")
        command: click.Command = getattr(importlib.import_module(f"gateway.cli.{module}"), name)
        return command


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(package_name="auth-gateway")
def gateway() -> None:
    """Sign-in in front of any app behind nginx."""


def main() -> None:
    """An error is one line and a non-zero exit, never a traceback."""
    try:
        sys.exit(gateway.main(prog_name="gateway", standalone_mode=False))
    except click.exceptions.NoArgsIsHelpError as error:
        click.echo(error.format_message())
        sys.exit(error.exit_code)
    except click.ClickException as error:
        message, status = error.format_message(), error.exit_code
    except (click.Abort, KeyboardInterrupt):
        message, status = "interrupted", 130
    except GatewayError as error:
        message, status = str(error), 1
    except OSError as error:
        message, status = (
            ": ".join(map(str, filter(None, [error.filename, error.strerror or error]))),
            1,
        )
    except Exception as error:
        if os.environ.get("AUTH_GATEWAY_TRACEBACK"):
            raise
        # Its text is left out, since it could hold anything.
        message, status = f"internal ({type(error).__name__}): set AUTH_GATEWAY_TRACEBACK=1", 1
    click.echo(f"error: {printable(message)}", err=True)
    sys.exit(status)
