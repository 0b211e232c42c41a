"""What a store says of its build: the one source of the figures that commands show."""
