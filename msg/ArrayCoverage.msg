# How much of a calibration walk one array has heard.

string array
float64 heard_s   # with a bearing
float64 shared_s  # while another array had one too
float64 length    # radians: the walk's longest extent as the array sees it
float64 breadth   # radians: its extent across that
