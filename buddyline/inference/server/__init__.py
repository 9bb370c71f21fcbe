"""The local stack's model server, which speaks TensorFlow Serving's gRPC API.

It runs the SavedModels if the `tensorflow` extra is installed, and otherwise their ONNX twins.
"""
