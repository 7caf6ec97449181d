"""One entry for each `method=` of solve. It checks the options and turns Pyomo components in them into columns."""
