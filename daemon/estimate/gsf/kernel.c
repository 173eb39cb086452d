#include "estimate/gsf/kernel_lanes.h"
