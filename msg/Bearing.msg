# One tag as one array hears it, in the array's frame.

builtin_interfaces/Time stamp    # when the middle of its window arrived
uint32 tag
geometry_msgs/Vector3 direction  # a unit vector from the array to the tag
float64[9] covariance            # of the direction, row-major; rank two, square to it
float64 quality_db               # how far the tag's code stands over noise and interference
float64 radial_speed             # m/s, positive as the distance grows; holds the tag's clock error
float64 radial_speed_sigma       # m/s; infinite where the speed was not measured
float64 window_s                 # bearings whose windows overlap share their errors
