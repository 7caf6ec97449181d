"""The way back into a model: new blocks, their records, and the accessors that read them."""
