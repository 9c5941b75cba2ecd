# Where a tag was, in the site's frame.

builtin_interfaces/Time stamp   # when the tag was there
uint32 tag
geometry_msgs/Point position    # metres
float64[9] covariance           # of the position, row-major
float64 divergence              # the mean distance from the position to its rays, metres
string[] arrays                 # those whose rays it rests on
bool has_velocity               # only a tracked fix has one
geometry_msgs/Vector3 velocity  # m/s
float64[9] velocity_covariance  # row-major
