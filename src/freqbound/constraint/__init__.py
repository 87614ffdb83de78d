"""The learned constraint: its training, its calibration and its ONNX file."""
