"""A file becomes a grid: text, workbooks, JSON and arrays."""
