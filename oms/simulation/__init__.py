"""Playing agents against environments: the compiled engine, and the step-by-step driver."""
