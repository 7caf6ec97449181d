"""The border with Pyomo: reading models, writing blocks, transformations and solver plugins."""
