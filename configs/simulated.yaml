# The demo's rig: two simulated cameras in dim light. It needs no hardware.
version: 1
mono:
  driver: simulated
  exposure_us: 20000
  gain_db: 0
color:
  driver: simulated
  exposure_us: 20000
  gain_db: 0
sync:
  trigger: free
  fps: 30
