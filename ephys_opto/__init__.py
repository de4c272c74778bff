"""From an optogenetics recording folder to sorted units, a per-unit table and a report.

The public names are listed in ``__init__.pyi``.
"""

import lazy_loader

from ephys_opto._version import __version__ as __version__

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
