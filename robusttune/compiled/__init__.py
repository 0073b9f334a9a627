"""What all compiled code shares: structs, blocks, dense algebra and the cache."""
