"""The error for input that we refuse, as opposed to a mistake of our own."""


class InputError(ValueError):
    """A value or file that cannot be used. The message names it, and the way out.

    A message names an argument in backticks, as in "give `bit_order`". The command line shows its
    own flag in that place.
    """
