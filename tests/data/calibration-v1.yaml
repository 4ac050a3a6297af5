# Every part of format version 1, for a made-up sensor of 8x6 pixels. Every later duolux must open this file as it is.
version: 1
geometry:
  verdict: good
  nearest_m: 0.5
  mono: {size: [8, 6], model: pinhole, focal_px: [10, 10], center_px: [3.5, 2.5], distortion: [-0.1, 0, 0, 0, 0]}
  color: {size: [8, 6], model: fisheye, focal_px: [9, 9], center_px: [3.5, 2.5], distortion: [0.01, 0, 0, 0]}
  rotation_color_from_mono: [[1, 0, 0], [0, 1, 0], [0, 0, 1]]
  translation_mm: [0, -40, 0]
scene:
  verdict: usable
  mono_size: [8, 6]
  color_size: [8, 6]
  direction: below
  homography: [[1, 0, 0], [0, 1, 0.25], [0, 0, 1]]
  bend: [0.1, 0, 0, 0, 0, 0, 0, 0, 0, 0]
dark:
  mono:
    size: [8, 6]
    bits: 12
    gain_db: 0
    black_level: 64
    read_noise: 2.5
    hot_pixels: 1 2 7 5
    rows: 0.5 -0.5 0 0 1 -1
    columns: 0 0 0 0 0.25 -0.25 0 0
  color: {size: [8, 6], bits: 8, black_level: 4, read_noise: 0.5, hot_pixels: '', rows: '', columns: ''}
noise:
  mono:
  - {gain_db: 0, alpha: 0.0001, variance: 1.0e-06}
  color:
  - {gain_db: 0, alpha: 0.0002, variance: 2.0e-06}
shading: {size: [8, 6], grid: [2, 2], red: 1.1 1 1 1.1, green: 1 1 1 1, blue: 1 0.9 0.9 1}
balance: {gain: 3, exposure_ratio: 2, response: [0.3, 0.4, 0.3], white_balance: [1.8, 1, 1.4]}
color_matrix: [[1.2, -0.2, 0], [-0.1, 1.2, -0.1], [0, -0.2, 1.2]]
