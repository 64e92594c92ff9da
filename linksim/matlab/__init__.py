"""The package `+linksim` for MATLAB and Octave, and the process behind its detectors. See docs/matlab.md."""
