"""Arrays of expressions, held as sparse coefficients on `blocks` of symbols and of functions."""
