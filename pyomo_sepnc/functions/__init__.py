"""One-variable mathematics: values, enclosures, shape, breakpoints and estimators."""
