#include "config/loader/suggest.h"

#include <ctype.h>
#include <string.h>

enum { LONGEST = 64 };

static size_t least(size_t first, size_t second)
{
    return first < second ? first : second;
}

/* Twice the number of edits, where a swap of neighbours is one edit and a change of case is half of one. */
static size_t distance(const char *from, size_t rows, const char *to, size_t columns)
{
    size_t cost[LONGEST + 1][LONGEST + 1];
    for (size_t i = 0; i <= rows; i++)
        for (size_t j = 0; j <= columns; j++) {
            if (i == 0 || j == 0) {
                cost[i][j] = 2 * (i + j);
                continue;
            }
            unsigned char left = (unsigned char)from[i - 1], right = (unsigned char)to[j - 1];
            size_t change = left == right ? 0 : tolower(left) == tolower(right) ? 1 : 2;
            cost[i][j] = least(cost[i - 1][j - 1] + change, least(cost[i - 1][j], cost[i][j - 1]) + 2);
            if (i > 1 && j > 1 && from[i - 1] == to[j - 2] && from[i - 2] == to[j - 1])
                cost[i][j] = least(cost[i][j], cost[i - 2][j - 2] + 2);
        }
    return cost[rows][columns];
}

void qest_suggestion_offer(qest_suggestion *suggestion, const char *word)
{
    size_t given = strlen(suggestion->given), offered = strlen(word);
    if (given > LONGEST || offered > LONGEST)
        return;
    size_t apart = distance(suggestion->given, given, word, offered);
    size_t longer = given > offered ? given : offered;
    if (apart <= longer + 1 && (!suggestion->nearest || apart < suggestion->distance)) {
        suggestion->nearest = word;
        suggestion->distance = apart;
    }
}
