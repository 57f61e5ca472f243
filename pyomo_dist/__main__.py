"""python -m pyomo_dist is the pyomo-dist command."""

from .cli import main

if __name__ == "__main__":
    main()
