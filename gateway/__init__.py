"""promptway's public Python API: the app factory and what plugins need. All else is internal."""

from .app import create_app
from .call import Attempt, Call, Outcome
from .catalog import Prompt, PromptSource
from .config.node import ConfigNode
from .config.settings import Duration, Settings, Size, Strings
from .errors import ConfigError, GatewayError, did_you_mean, quoted
from .plugin import Context, Filter, Next, Plugin, Stage
from .reply import Reply
from .routing import Target

__all__ = [
    "Attempt",
    "Call",
    "ConfigError",
    "ConfigNode",
    "Context",
    "Duration",
    "Filter",
    "GatewayError",
    "Next",
    "Outcome",
    "Plugin",
    "Prompt",
    "PromptSource",
    "Reply",
    "Settings",
    "Size",
    "Stage",
    "Strings",
    "Target",
    "create_app",
    "did_you_mean",
    "quoted",
]
