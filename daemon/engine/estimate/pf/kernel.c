#include "engine/estimate/pf/kernel_lanes.h"
