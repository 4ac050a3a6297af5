# Two USB cameras. They take no trigger, so frames are paired by time, up to half a frame apart.
version: 1
mono:
  driver: opencv
  device: 0              # better, on Linux: the /dev/v4l/by-id path that `duolux devices` lists
  pixel_format: MJPG     # GREY or Y16 are cleaner, if the camera offers them and USB has room
  width: 1280
  height: 720
color:
  driver: opencv
  device: 2
  pixel_format: MJPG     # two uncompressed streams rarely fit one USB 2 controller
  width: 640             # colour needs far fewer pixels
  height: 360
  latency_ms: 0          # how much later than the mono camera's its frames arrive
sync:
  trigger: free
  fps: 30
