#ifdef __x86_64__
#include "estimate/kernels/target_avx512.h"

#include "estimate/gsf/kernel_lanes.h"

#include "estimate/kernels/target_end.h"
#endif
