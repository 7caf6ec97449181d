"""From models and runs to Scenes, and from Scenes to matplotlib or SVG."""
