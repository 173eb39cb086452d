/* From the encodings that editors save to UTF-8. */
#include "config/loader/tree.h"

#include <errno.h>
#include <iconv.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

/* YAML 1.2, section 5.2: a file starts with a byte-order mark or an ASCII character. NULL means UTF-8. */
static const char *wide_encoding(const char *bytes, size_t size)
{
    if (size < 4)
        return size == 2 && memcmp(bytes, "\xFF\xFE", 2) == 0 ? "UTF-16LE" : NULL;
    bool little = memcmp(bytes, "\xFF\xFE", 2) == 0 || (bytes[0] && !bytes[1]);
    if (little)
        return bytes[2] || bytes[3] ? "UTF-16LE" : "UTF-32LE";
    if (!bytes[0] && !bytes[1])
        return bytes[3] ? "UTF-32BE" : NULL;
    return !bytes[0] || memcmp(bytes, "\xFE\xFF", 2) == 0 ? "UTF-16BE" : NULL;
}

/* `text` has room for twice *size, and *size becomes the length written there. */
static bool convert(qest_tree *tree, const char *encoding, const char *bytes, size_t *size, char *text)
{
    iconv_t converter = iconv_open("UTF-8", encoding);
    if ((intptr_t)converter == -1 && errno == ENOMEM)
        return qest_tree_fail(tree, NULL, "out of memory");
    if ((intptr_t)converter == -1)
        return qest_tree_fail(tree, NULL, "this system cannot read %s; save the file as UTF-8", encoding);
    char *from = (char *)bytes, *to = text;
    size_t left = *size, room = 2 * *size;
    iconv(converter, &from, &left, &to, &room);
    iconv_close(converter);
    *size = (size_t)(to - text);
    if (left == 0)
        return true;
    qest_node place = qest_node_at(text, *size);
    return qest_tree_fail(tree, &place, "the text is not valid %s here; save the file as UTF-8", encoding);
}

static bool fits(qest_tree *tree, size_t size)
{
    return size <= QEST_MAX_CONFIG_SIZE ||
           qest_tree_fail(tree, NULL, "the file is over the limit of %d MiB", QEST_MAX_CONFIG_SIZE >> 20);
}

static bool decode(qest_tree *tree, const char *encoding, const char *bytes, size_t size, char *text)
{
    if (!encoding && size > 0)
        memcpy(text, bytes, size);
    if (encoding && !(convert(tree, encoding, bytes, &size, text) && fits(tree, size)))
        return false;

    size_t mark = 0;
    while (size - mark >= 3 && memcmp(text + mark, "\xEF\xBB\xBF", 3) == 0)
        mark += 3;
    size -= mark;
    memmove(text, text + mark, size);
    text[size] = '\0';
    if (strlen(text) == size)
        return true;
    qest_node place = qest_node_at(text, strlen(text));
    return qest_tree_fail(tree, &place, "there is a NUL byte here, so this is not a YAML file");
}

char *qest_tree_decode(qest_tree *tree, const char *bytes, size_t size)
{
    if (!fits(tree, size))
        return NULL;
    const char *encoding = wide_encoding(bytes, size);
    char *text = calloc((encoding ? 2 * size : size) + 1, 1);
    if (!text)
        qest_tree_report(tree, NULL, "out of memory");
    else if (decode(tree, encoding, bytes, size, text))
        return text;
    free(text);
    return NULL;
}
