"""The files of a calibration: what goes in, what comes out, and the start for a stream."""
