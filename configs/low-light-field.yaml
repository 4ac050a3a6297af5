# A night's capture: full depth, long exposures, and parts of ten minutes. See docs/field.md.
#   duolux run low-light-field.yaml --record "recordings/night-{time}.mcap" --host 0.0.0.0
version: 1
mono:
  driver: genicam
  serial: "40123456"
  pixel_format: Mono12p
color:
  driver: genicam
  serial: "40123457"
  pixel_format: BayerRG12p   # 8 bits would round the shadows away
sync:
  trigger: hardware
  leader: mono
  fps: 15
auto_exposure:
  enabled: true
  target: 0.1                # leaves room for lamps
  max_exposure_us: 60000     # the blur that you accept
  max_gain_db: 24
restore:
  preset: live               # replay the recording with `best` later
  # memory_s: 4              # the longest that the past is kept; without it, 256 frames
record:
  folder: recordings         # for the console's recordings and snapshots
  split_minutes: 10
  pre_roll_s: 5
# calibration: rig-calibration.yaml   # worth having in the dark, where there is little to match
