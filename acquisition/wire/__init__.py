"""The protocol between a node and a recorder, and the recorder's end of it."""
