"""The analyzer: it counts batches, reads releases, keeps the books and answers analysts."""
