"""One module for each kind of camera. All follow `capture.camera.Camera`."""
