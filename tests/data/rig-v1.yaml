# Every key of format version 1. Every later duolux must open this file as it is.
version: 1
mono:
  driver: genicam
  producer: C:\Program Files\Vendor\producer.cti
  serial: 00123
  pixel_format: Mono12p
  width: 1440
  height: 1080
  exposure_us: 20000
  gain_db: 6
  linear: true
  trigger_line: Line2
  output_line: Line3
  nodes: {BinningHorizontal: 1}
color:
  driver: opencv
  device: 2
  latency_ms: 12.5
sync: {trigger: hardware, fps: 30, leader: mono, max_skew_ms: 5}
auto_exposure: {enabled: false, target: 0.1, max_exposure_us: 25000, max_gain_db: 18}
restore:
  enabled: true
  preset: best
  direction: left
  disparity: [-40, 2]
  gain: 3
  response: [0.3, 0.4, 0.3]
  black_level: [0.01, 0.02]
  white_balance: [1.8, 1, 1.4]
  color_matrix: [[1.2, -0.2, 0], [-0.1, 1.2, -0.1], [0, -0.2, 1.2]]
  tone: srgb
  temporal: false
  denoise: true
record: {folder: nights, split_mb: 2000, split_minutes: 10, pre_roll_s: 5}
calibration: rig-calibration.yaml
