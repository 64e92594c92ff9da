from detectors.qaoa.training.objectives import MISS_SHOTS, Objective, TrainingSet, scores

__all__ = ["MISS_SHOTS", "Objective", "TrainingSet", "scores"]
