"""The table [scan], the tables of its recipe, and those of its parts."""
