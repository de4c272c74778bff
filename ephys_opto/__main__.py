"""``python -m ephys_opto``."""

from ephys_opto.cli import main

if __name__ == "__main__":
    main()
