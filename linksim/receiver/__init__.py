"""What a curve does with a transmission, stage by stage."""
