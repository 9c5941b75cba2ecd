# Every key of a scenario file, which describes a simulated room. Try it with
#     massloc simulate config/scenario.yaml out
# Only `site` is needed. Defaults are in (parentheses), lengths in metres and times in seconds.
# Each list holds up to 256 entries. docs/reference/simulator.md describes the model.

# A site file's path, or its keys. Every array needs its true pose. The sources and the tag link are
# ignored. These `tags` are what the receiver listens for; the scenario's own are what plays.
site:
  tags: [36, 86, 109, 172, 195, 235]
  arrays:
    a: {board: uma16, position: [0.6, 0.5, 2.4], rpy_deg: [108, 0, 135], sigma_deg: 0.3}
    b: {board: uma16, position: [7.4, 0.5, 2.4], rpy_deg: [108, 0, -135], sigma_deg: 0.3}
  robots:
    rover: {tags: {36: [0, 0, 0.5]}}

duration_s: 10         # (10)
seed: 0                # (0) draws walks, scattered things, clocks, microphones, echoes and noise
sample_rate_hz: 48000  # (48000) any rate that holds the band
# (12) In the band, at one microphone, for a 0 dB tag that faces it from 4 m. The noise is white,
# and independent between microphones.
snr_db: 12
parts: real            # (ideal) `real` changes the defaults that are marked "real:" below

room:
  size: [8, 7, 3]       # ([14, 10, 4]) from the origin; the floor is z = 0
  t60_s: 0.6            # (0, no echoes) the reverberation time from the walls alone
  humidity_percent: 50  # (50) sets the air's absorption
  early_order: 2        # (2) every echo of up to so many bounces is rendered
  late_echoes: 48       # (48) later ones, drawn at random; the cost is sources times echoes
  scattering: 0.35      # (0; real: 0.35) the share of a bounce's energy that rough walls scatter
  # (0) More loss at each bounce, which shortens the reverberation. West is x = 0, and south y = 0.
  surface_loss_db: {west: 0, east: 0, south: 0, north: 15, floor: 10, ceiling: 0}

hardware:
  # A positive error is a fast clock. A drawn error of an array shifts the pitch and pace of what it
  # hears, and leaves its stamps true. A fixed one moves its stamps too, also in the running nodes:
  # at 1000 ppm they are 10 ms ahead after 10 s. 5000 ppm looks like a speed of 1.7 m/s.
  tag_clock_ppm: 30          # (30) each tag's error is drawn from plus or minus this; up to 5000
  array_clock_ppm: 10        # (10) likewise; up to 1000
  fixed_clock_ppm: {b: 100}  # (none) by array; up to 5000 either way
  mic_gain_db: 1.5           # (0.5; real: 1.5) the standard deviation among microphones
  mic_phase_deg: 10          # (4; real: 10) likewise
  mic_ripple_deg: 5          # (0; real: 5) that of one microphone's phase over directions, up
                             # to 45. Its gain varies by 0.15 dB for each degree of this.
  tag_back_db: 6             # (6) the loss behind a tag, on top of its beam's
  array_back_db: 15          # (15) the loss behind a flat array
  speaker:                   # every tag's loudspeaker; levels hold on its axis, at its resonance
    radius_m: 0.0075         # (0, no beam; real: 0.0075) of a piston
    resonance_hz: 18250      # (the carrier)
    q: 2                     # (0, a flat response)

# A motion for each robot's frame and each array's `parent`. The nodes do not put these into TF. For
# an array that rides on one, publish that frame yourself; `replay_start` is the ROS time of t = 0.
frames:
  base_link: {figure_eight: {centre: [4, 3.5, 0], size: [4, 2], lap_s: 20}}

# The tags that play, by id or by a range such as 13-18. Each has one motion: position, scatter,
# walk, circle, figure_eight or waypoints. Whatever moves stays upright and heads the way it goes.
tags:
  # A robot's tag needs no motion. Nor does a beacon, which stands where the site has it. Give a
  # beacon a `position` if the site has none, or to try a wrong one.
  36: {}
  86:
    walk: {centre: [4, 4, 1.3], size: [4, 3, 0.5], speed: 0.9}  # in a box; (1.1) m/s, rms
    level_db: 0          # (0)
    level_spread_db: 3   # (0) adds a draw from plus or minus this
    playing: [[1, 10]]   # (always) a list of [start, stop]
    clock_ppm: 40        # (drawn) up to 5000 either way
    speaker: {q: 0}      # where it differs from hardware.speaker
    # The loudspeaker's axis, in the tag's own frame. This one goes round and nods, as a phone does.
    facing:
      turn_deg_s: 45           # (45) anticlockwise
      start_deg: 0             # (0) from the heading
      elevation_deg: [0, 60]   # ([0, 60]) from the first to the second and back,
      nod_s: 7                 # (7) in this time
  109:
    # (1) m/s, and negative is clockwise; start_deg (0)
    circle: {centre: [4, 3.8, 0.6], radius_m: 1.2, speed: 0.5, start_deg: 90}
    facing: [0, 0, 1]    # ([0, 0, 1]) a fixed axis
  172:
    position: [5.6, 5.8, 1.8]
    # What its player does wrong, from `time_s` on, and again `every_s` if that is given. The first
    # three are at most 10 s. The carrier slips with the code: at 18 kHz a stall of 0.02 s keeps its
    # phase, and one of 0.02025 s reverses it. The truth counts a stalled tag as playing.
    glitches:
      - {stall_s: 0.0213, time_s: 1.5, every_s: 4}  # falls silent, then goes on where it stopped
      - {skip_s: 0.01, time_s: 3}                   # leaves out so much sound
      - {repeat_s: 0.01, time_s: 4}                 # plays its last so many seconds again
      - {rate_ppm: 500, time_s: 6, for_s: 2}        # runs faster, and keeps the lead; up to 5000
      - {volume_db: -14, time_s: 8, for_s: 1.5}     # without `for_s`, these two last for ever
  195: {scatter: {centre: [4, 4, 1], size: [4, 4, 1]}}  # at rest, at a random point in this box
  # Rows of [t, x, y, z], joined smoothly. A route that ends where it began repeats.
  235: {waypoints: [[0, 2, 3, 1], [4, 3, 5, 1], [8, 5, 4, 1], [12, 2, 3, 1]]}

# A blockage weakens the direct path, and no echo. `array` and `tag` (all); `loss_db` (30).
blockages: [{during: [5, 6], array: a, tag: 86, loss_db: 30}]

# A noise's `level_db` is over that of a 0 dB tag at the same distance, within the tags' band.
whistles: [{position: [6, 2, 1], during: [2, 3], level_db: 20, offset_hz: 200}]  # (20), (200)
claps: [{position: [2, 3, 1.5], time_s: 8, level_db: 35}]  # (35)
# A hiss is Gaussian noise that fills the baseband, and nothing beyond it. It has echoes and shadows
# as a tag has. Hisses and obstacles have one motion, or are `riding` on a `tag` or a `frame`, at an
# `offset` (none).
hisses:
  - {riding: {frame: base_link, offset: [0, 0, 0.1]}, during: [6, 7], level_db: 0}  # (always), (10)

# An obstacle stands on the floor, whatever its z. It casts a shadow and gives no echo. `count` (1)
# makes so many, each with its own `walk` or `scatter`. `loss_db` (25) holds deep in the shadow.
obstacles:
  - {position: [1.5, 5, 0], size: [0.8, 0.45, 1.7], yaw_deg: 15, loss_db: 22}  # a box; yaw (0)
  # Cylinders, by default a person: (0.25), (1.75).
  - {walk: {centre: [4, 3.5, 0], size: [6, 5, 0]}, count: 2, radius_m: 0.25, height_m: 1.75}

# Furniture has a `position` or a `scatter`. It echoes as a hard sphere of `radius_m` (0.3) would,
# and casts no shadow.
furniture:
  - {scatter: {centre: [4, 4, 1], size: [7, 5, 1]}, count: 5, radius_m: 0.4}
