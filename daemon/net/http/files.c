/* The live page's files: its own, which are built in, and those of the system's dygraphs. */
#include "net/http/exchange.h"

#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

#ifndef QEST_DYGRAPHS
#define QEST_DYGRAPHS "/usr/share/javascript/dygraphs"
#endif

enum { READ_SIZE = 64 << 10 };

static const struct {
    const char *name;
    size_t size;
    const uint8_t *bytes;
} built_in[] = {
#include "page.inc"
};

static const char *type_of(const char *name)
{
    static const char *const types[][2] = {{".html", "text/html; charset=utf-8"},
                                           {".js", "text/javascript; charset=utf-8"},
                                           {".css", "text/css; charset=utf-8"},
                                           {".svg", "image/svg+xml"},
                                           {".png", "image/png"}};
    const char *ending = strrchr(name, '.');
    for (size_t i = 0; ending && i < sizeof types / sizeof *types; i++)
        if (strcmp(ending, types[i][0]) == 0)
            return types[i][1];
    return "application/octet-stream";
}

/* Returns 0, or an errno. */
static int read_file(const char *path, qest_output *body)
{
    int file = open(path, O_RDONLY | O_CLOEXEC);
    if (file < 0)
        return errno;
    ssize_t count = 0;
    do {
        char *room = qest_output_room(body, READ_SIZE);
        count = room ? read(file, room, READ_SIZE) : -1;
        body->used += count > 0 ? (size_t)count : 0;
    } while (count > 0);
    int failure = count < 0 ? errno : 0;
    close(file);
    return failure;
}

static void send_dygraphs(qest_exchange *self, const char *name)
{
    char path[sizeof QEST_DYGRAPHS + 32];
    snprintf(path, sizeof path, QEST_DYGRAPHS "/%s", name);
    int failure = read_file(path, &self->body);
    if (failure)
        qest_http_fail(self, failure == ENOENT ? HTTP_STATUS_NOT_FOUND : HTTP_STATUS_SERVICE_UNAVAILABLE,
                       "cannot read %s: %s; the charts need the package libjs-dygraphs", path,
                       strerror(failure));
    else
        qest_http_reply(self, HTTP_STATUS_OK, type_of(name));
}

void qest_http_file(qest_exchange *self, const char *name)
{
    for (size_t i = 0; i < sizeof built_in / sizeof *built_in; i++)
        if (strcmp(name, built_in[i].name) == 0) {
            qest_output_add(&self->body, (const char *)built_in[i].bytes, built_in[i].size);
            qest_http_reply(self, HTTP_STATUS_OK, type_of(name));
            return;
        }
    if (strcmp(name, "dygraph.min.js") == 0 || strcmp(name, "dygraph.css") == 0)
        send_dygraphs(self, name);
    else
        qest_http_fail(self, HTTP_STATUS_NOT_FOUND, "the page has no such file");
}
