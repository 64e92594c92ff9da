from detectors.qaoa.training.optimise import train, train_deeper

__all__ = ["train", "train_deeper"]
