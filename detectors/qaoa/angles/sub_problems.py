from detectors.qaoa.training.sub_problems import EVERY_SNR_DB, improvable_sub_problems

__all__ = ["EVERY_SNR_DB", "improvable_sub_problems"]
