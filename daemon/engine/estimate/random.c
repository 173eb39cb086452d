#include "engine/estimate/random.h"

#include <gsl/gsl_cdf.h>

double qest_random_normal(qest_random *random)
{
    return gsl_cdf_ugaussian_Pinv(qest_random_uniform(random));
}

uint64_t qest_random_hash(uint64_t seed, const void *bytes, size_t size)
{
    const uint8_t *byte = bytes;
    for (size_t start = 0; start < size; start += 8) {
        uint64_t word = 0;
        for (size_t i = start; i < size && i < start + 8; i++)
            word = word << 8 | byte[i];
        seed = qest_random_mix(seed, word);
    }
    return qest_random_mix(seed, size);
}
