"""The run file: its schema, writer, reader and repair."""
