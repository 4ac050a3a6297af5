# Two GenICam cameras with no wire between them. The computer starts each exposure, about a millisecond apart.
# Put in the serials that `duolux devices` lists.
version: 1
mono:
  driver: genicam
  serial: "40123456"
  pixel_format: Mono12p
color:
  driver: genicam
  serial: "40123457"
  pixel_format: BayerRG8
  # nodes: {GevSCPSPacketSize: 9000}   # any other GenICam features, written in order
sync:
  trigger: software
  fps: 25                # a frame time must hold both exposure and readout
auto_exposure:
  enabled: true
  max_exposure_us: 20000
