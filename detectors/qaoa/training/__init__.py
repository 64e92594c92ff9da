"""All training of angle tables: the objectives, the optimiser, and the frames of the shipped tables."""
