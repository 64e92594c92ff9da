"""Our detectors as Sionna blocks, and Sionna's detectors as ours."""
