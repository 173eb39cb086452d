#ifdef __x86_64__
#include "engine/estimate/kernels/target_avx512.h"

#include "engine/estimate/auto/bank_lanes.h"

#include "engine/estimate/kernels/target_end.h"
#endif
