"""What the plugins that offer prompts share. Not a plugin itself."""
