from monitor import *
from monitor import (
    describe_comparison as describe_comparison,
    describe_forecasts as describe_forecasts,
    describe_many as describe_many,
    describe_rounds as describe_rounds,
    duration as duration,
    printable as printable,
    watch_in_terminal as watch_in_terminal,
)
