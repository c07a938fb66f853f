"""A writer for each format of table. Each changes a `TableFile`."""
