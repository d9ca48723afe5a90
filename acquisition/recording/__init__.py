"""The recorder: it reads the channel, and commits to the run file."""
