"""python -m pyomo_dist is the pyomo-dist command."""

from .cli import main

main()
