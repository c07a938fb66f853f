"""What a team does with one upload: sharing it, and reviewing its rows."""
