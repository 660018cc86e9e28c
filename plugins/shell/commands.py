"""`promptway shell publish`."""

import argparse
import asyncio
from pathlib import Path

from gateway import local_admin

from . import Shell


def add_commands(parser: argparse.ArgumentParser) -> None:
    summary = "write the extensions, templates, environs and tools of a YAML file to Redis"
    publishing = parser.add_subparsers(required=True, metavar="COMMAND").add_parser(
        "publish", help=summary, description=summary
    )
    publishing.add_argument("file", type=Path, metavar="FILE")
    where = publishing.add_mutually_exclusive_group()
    where.add_argument("--config", type=Path, metavar="FILE", help="default: ./gateway.yaml")
    where.add_argument("--redis", metavar="URL", help="in place of a config, with the default prefixes")
    publishing.add_argument("--ttl", type=float, metavar="SECONDS", help="default: the entries stay")
    publishing.set_defaults(run=lambda options: asyncio.run(_publish(options)))


async def _publish(options: argparse.Namespace) -> int:
    config = {"plugins": {"shell": {"redis": options.redis}}} if options.redis else options.config
    async with local_admin(config, "shell") as admin:
        assert isinstance(admin.plugin, Shell)
        count = await admin.plugin.publish(options.file, options.ttl)
    print(f"Published {count} {'entry' if count == 1 else 'entries'}.")
    return 0
