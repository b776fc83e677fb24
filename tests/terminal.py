"""A stream that passes for a terminal, where progress bars show."""

import io


class Terminal(io.StringIO):
    def isatty(self):
        return True
