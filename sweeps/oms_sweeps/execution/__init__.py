"""Many jobs: where they run, how their results reach the store, and searches over them."""
