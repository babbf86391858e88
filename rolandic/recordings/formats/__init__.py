"""One reader for each family of formats. Each returns `Contents` and mends nothing."""
