"""From the user's rows to the solver's: missing values, duplicates, scaling and outliers."""
