import sys

from vivax_jax.cli import main

sys.exit(main())
