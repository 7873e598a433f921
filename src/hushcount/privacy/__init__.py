"""Privacy arithmetic. Every rounding errs towards more noise or a larger stated ε."""
