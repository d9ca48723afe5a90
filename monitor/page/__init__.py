"""The live page: a small web server that follows one run file."""

from .server import serve_page

__all__ = ["serve_page"]
