# Two GenICam cameras. The mono camera's exposure fires the colour camera over a wire: see docs/rig.md.
# Put in the serials that `duolux devices` lists, then run `duolux check` on this file.
version: 1
mono:
  driver: genicam
  serial: "40123456"
  pixel_format: Mono12p
  exposure_us: 20000
  gain_db: 0
  # output_line: Line1   # sends the pulse; by default Line1, or else the camera's first output
color:
  driver: genicam
  serial: "40123457"
  pixel_format: BayerRG8
  exposure_us: 20000     # the same as the mono camera's, so that motion matches
  gain_db: 9
  # trigger_line: Line0  # receives it; by default Line0, or else the camera's first input
sync:
  trigger: hardware
  leader: mono           # remove this line if an external signal fires both cameras
  fps: 30
