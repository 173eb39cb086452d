#include "engine/estimate/gsf/kernel_lanes.h"
