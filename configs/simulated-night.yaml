# Recording on change with no hardware: a visitor comes every 12 seconds. See docs/field.md.
version: 1
name: garage
mono: {driver: simulated}
color: {driver: simulated}
sync: {fps: 15}
record:
  when: change
  folder: ~/duolux-events
  post_roll_s: 2
  compress: noise
  keep_gb: 1
