# A run of the tags' band at one array, moved to 0 Hz, with no gap in it.

std_msgs/Header header   # when the first sample arrived, and the array's frame
int64 index              # of the first sample in its stream; any other than the next is a gap
float64 rate             # samples a second
float64 carrier_hz       # the frequency that was moved to 0 Hz
uint32 microphone_count  # those in use, in the order of the array's layout
float32[] samples        # sample after sample: real and imaginary part for each microphone
