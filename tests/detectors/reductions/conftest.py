from tests.detectors.qaoa.conftest import make_link, twin

__all__ = ["make_link", "twin"]
