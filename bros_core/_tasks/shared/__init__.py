"""What several tasks use. Tasks do not import each other."""
