# Three weeks outside: it films by night, keeps what moves, and stays within its disk. See docs/field.md.
#   duolux run low-light-field.yaml --no-restore --log duolux.log --host 0.0.0.0
version: 1
name: pond-north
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
  when: change
  folder: recordings
  post_roll_s: 5
  compress: noise
  keep_gb: 900               # beyond this, the oldest recordings go
  # ignore: branches.png     # white where change does not count
schedule: {from: sunset, to: sunrise, place: [52.1, 5.2]}   # your latitude and longitude
# notify: {command: [./send.sh], every_minutes: 60}
# calibration: rig-calibration.yaml   # worth having in the dark, where there is little to match
