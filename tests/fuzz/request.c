/* An HTTP head ends at the same byte whatever follows it, and a sound one yields strings that lie within it.
 * Input: what a client sends, which may be several requests. */
#include "net/http/request.h"

#include "tests/fuzz/targets.h"

#include <string.h>

static void check_string(const char *text, const char *head, size_t size)
{
    REQUIRE(text && (!*text || (text >= head && text + strlen(text) < head + size)));
}

/* The copy has the head's own size, so that ASan sees any access past it. */
static void check_head(const char *bytes, size_t size)
{
    char *head = malloc(size);
    REQUIRE(head);
    memcpy(head, bytes, size);
    qest_http_request request;
    qest_http_parse(head, size, &request);
    check_string(request.method, head, size);
    if (!request.fault) {
        check_string(request.path, head, size);
        check_string(request.token, head, size);
        check_string(request.host ? request.host : "", head, size);
        REQUIRE(request.host || request.last);
        for (size_t i = 0; i < request.parameter_count; i++) {
            check_string(request.parameters[i].key, head, size);
            check_string(request.parameters[i].value, head, size);
        }
        size_t encoded = strlen(request.path);
        REQUIRE(qest_http_unescape(request.path) <= encoded);
    }
    free(head);
}

int fuzz_request(const uint8_t *bytes, size_t size)
{
    const char *text = (const char *)bytes;
    for (size_t head; size && (head = qest_http_head_size(text, size)); text += head, size -= head) {
        REQUIRE(qest_http_head_size(text, head) == head && qest_http_head_size(text, head - 1) == 0);
        check_head(text, head);
    }
    return 0;
}
