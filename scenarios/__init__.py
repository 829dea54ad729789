"""The world as it might be: markets, calendars, shocks, path models and estimates from history."""

import lazy_loader

# The names are listed in __init__.pyi, and imported on first use so that the command starts quickly.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
