# The directions that sound came from in one window, strongest first, not yet named.

builtin_interfaces/Time stamp       # when the middle of the window arrived
int64 first_index                   # the window's first baseband sample
uint32 length                       # the window's number of baseband samples
geometry_msgs/Vector3[] directions  # unit vectors from the array to the sources
float32[] strengths_db              # the pseudospectrum's peak for each direction
float32[] singular_values           # falling; the leading ones at least
