/* Comparisons that compile to one instruction, which fmin and fmax do not. A NAN first gives the second. */
#ifndef QEST_ESTIMATE_NUMBERS_H
#define QEST_ESTIMATE_NUMBERS_H

static inline double qest_least(double first, double second)
{
    return first < second ? first : second;
}

static inline double qest_most(double first, double second)
{
    return first > second ? first : second;
}

static inline double qest_clamp(double x, double least, double most)
{
    return qest_least(qest_most(x, least), most);
}

static inline double qest_square(double x)
{
    return x * x;
}

/* The variance of a value that is spread evenly over a cell. */
static inline double qest_cell_variance(double width)
{
    return width * width * (1.0 / 12);
}

#endif
