"""A module for each family of recipes, and the `table` that lists them."""
