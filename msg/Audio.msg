# A run of one array's sound, with no gap in it.

std_msgs/Header header  # when the first frame arrived, and the array's frame
int64 index             # of the first frame in its stream; lost frames count, so a gap shows
float64 rate            # frames a second
uint32 channel_count
float32[] samples       # frame after frame, each of channel_count values; full scale is 1
