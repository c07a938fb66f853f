"""From a path to its members and characters, whatever they hold."""
