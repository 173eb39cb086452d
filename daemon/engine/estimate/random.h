/* Seeded random numbers that are the same on every run. The generator is counter-based (the SplitMix64
 * finaliser over a Weyl sequence), so a reading's draws follow from its seed and there is no state to save.
 */
#ifndef QEST_RANDOM_H
#define QEST_RANDOM_H

#include <stddef.h>
#include <stdint.h>

#define QEST_RANDOM_INCREMENT UINT64_C(0x9e3779b97f4a7c15)

typedef struct {
    uint64_t counter;
} qest_random;

static inline uint64_t qest_random_scramble(uint64_t bits)
{
    bits = (bits ^ (bits >> 30)) * UINT64_C(0xbf58476d1ce4e5b9);
    bits = (bits ^ (bits >> 27)) * UINT64_C(0x94d049bb133111eb);
    return bits ^ (bits >> 31);
}

/* A seed that depends on both arguments. */
static inline uint64_t qest_random_mix(uint64_t seed, uint64_t value)
{
    return qest_random_scramble(qest_random_scramble(seed + QEST_RANDOM_INCREMENT) ^ value);
}

static inline uint64_t qest_random_bits(qest_random *random)
{
    random->counter += QEST_RANDOM_INCREMENT;
    return qest_random_scramble(random->counter);
}

/* Strictly between 0 and 1. */
static inline double qest_random_uniform(qest_random *random)
{
    return ((double)(qest_random_bits(random) >> 12) + 0.5) * 0x1p-52;
}

double qest_random_normal(qest_random *random);

/* Mixes bytes into a seed. Snapshots and seeds depend on it, so it can never change. */
uint64_t qest_random_hash(uint64_t seed, const void *bytes, size_t size);

#endif
