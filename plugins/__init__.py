"""The built-in plugins. They use only what `gateway` exports, like any other plugin."""
