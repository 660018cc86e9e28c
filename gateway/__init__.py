"""promptway's public Python API: the app factory and what plugins need. All else is internal."""

from .app import create_app
from .call import Attempt, Call, Caller, Outcome, TemplateUse
from .catalog import Prompt, PromptSource
from .config.node import ConfigNode
from .config.settings import Duration, Settings, Size, Strings
from .errors import ConfigError, GatewayError, did_you_mean, quoted
from .inbound.routes import CallerRoute, read_json, validated
from .local_admin import LocalAdmin, local_admin
from .plugin import Context, Filter, Next, Plugin, Stage
from .providers.upstreams import Upstream
from .reply import Reply
from .routing import Target
from .store.base import Store, StoreUnavailable
from .store.postgres import PostgresStore
from .store.redis import RedisStore
from .store.sqlite import SqliteStore
from .wire.jsonio import dumps as dump_json
from .wire.jsonio import loads as load_json
from .wire.tokens import estimate_tokens

__all__ = [
    "Attempt",
    "Call",
    "Caller",
    "CallerRoute",
    "ConfigError",
    "ConfigNode",
    "Context",
    "Duration",
    "Filter",
    "GatewayError",
    "LocalAdmin",
    "Next",
    "Outcome",
    "Plugin",
    "PostgresStore",
    "Prompt",
    "PromptSource",
    "RedisStore",
    "Reply",
    "Settings",
    "Size",
    "SqliteStore",
    "Stage",
    "Store",
    "StoreUnavailable",
    "Strings",
    "Target",
    "TemplateUse",
    "Upstream",
    "create_app",
    "did_you_mean",
    "dump_json",
    "estimate_tokens",
    "load_json",
    "local_admin",
    "quoted",
    "read_json",
    "validated",
]
