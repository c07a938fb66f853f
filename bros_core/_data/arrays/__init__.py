"""Features and labels as arrays, which all labelled data becomes."""
