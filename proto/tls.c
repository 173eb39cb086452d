#include "proto/tls.h"

#include <openssl/err.h>
#include <pthread.h>
#include <string.h>

static int no_passphrase(char *buffer, int size, int writing, void *context)
{
    (void)buffer, (void)size, (void)writing, (void)context;
    return -1;
}

SSL_CTX *qest_tls_context(const SSL_METHOD *method)
{
    ERR_clear_error();
    SSL_CTX *context = SSL_CTX_new(method);
    if (!context)
        return NULL;
    if (SSL_CTX_get_min_proto_version(context) < TLS1_2_VERSION)
        SSL_CTX_set_min_proto_version(context, TLS1_2_VERSION);
    SSL_CTX_set_options(context, SSL_OP_NO_RENEGOTIATION);
    SSL_CTX_set_mode(context, SSL_MODE_RELEASE_BUFFERS);
    SSL_CTX_set_default_passwd_cb(context, no_passphrase);
    return context;
}

bool qest_tls_use_key(SSL_CTX *context, const char *path)
{
    return SSL_CTX_use_PrivateKey_file(context, path, SSL_FILETYPE_PEM) == 1 &&
           SSL_CTX_check_private_key(context) == 1;
}

/* OpenSSL's own memory BIO never shrinks, and hides its size. This one reads from and writes to a
 * qest_buffer, so an idle connection holds nothing, and a busy one is counted. */
static BIO_METHOD *buffer_method;

static int buffer_write(BIO *bio, const char *bytes, size_t size, size_t *written)
{
    *written = size;
    return qest_buffer_append(BIO_get_data(bio), bytes, size);
}

static int buffer_read(BIO *bio, char *bytes, size_t size, size_t *taken)
{
    qest_buffer *buffer = BIO_get_data(bio);
    size_t held = buffer ? qest_buffer_size(buffer) : 0;
    *taken = held < size ? held : size;
    BIO_clear_retry_flags(bio);
    if (held == 0) {
        BIO_set_retry_read(bio);
        return 0;
    }
    memcpy(bytes, buffer->bytes + buffer->start, *taken);
    buffer->start += *taken;
    return 1;
}

static long buffer_control(BIO *bio, int command, long number, void *pointer)
{
    (void)bio, (void)number, (void)pointer;
    return command == BIO_CTRL_FLUSH;
}

static void make_buffer_method(void)
{
    buffer_method = BIO_meth_new(BIO_get_new_index() | BIO_TYPE_SOURCE_SINK, "qest buffer");
    if (!buffer_method)
        return;
    BIO_meth_set_write_ex(buffer_method, buffer_write);
    BIO_meth_set_read_ex(buffer_method, buffer_read);
    BIO_meth_set_ctrl(buffer_method, buffer_control);
}

SSL *qest_tls_open(SSL_CTX *context, qest_buffer *encrypted)
{
    static pthread_once_t once = PTHREAD_ONCE_INIT;
    pthread_once(&once, make_buffer_method);
    SSL *ssl = buffer_method ? SSL_new(context) : NULL;
    if (!ssl)
        return NULL;
    BIO *incoming = BIO_new(buffer_method), *outgoing = BIO_new(buffer_method);
    SSL_set_bio(ssl, incoming, outgoing);
    if (!incoming || !outgoing) {
        SSL_free(ssl);
        return NULL;
    }
    BIO_set_data(outgoing, encrypted);
    BIO_set_init(incoming, 1);
    BIO_set_init(outgoing, 1);
    return ssl;
}

int qest_tls_decrypt(SSL *ssl, const void *bytes, size_t size, qest_buffer *plain)
{
    qest_buffer arrived = {.bytes = (uint8_t *)bytes, .end = size};
    uint8_t record[SSL3_RT_MAX_PLAIN_LENGTH];
    BIO_set_data(SSL_get_rbio(ssl), &arrived);
    ERR_clear_error();
    int count = 0;
    do
        count = SSL_read(ssl, record, sizeof record);
    while (count > 0 && qest_buffer_append(plain, record, (size_t)count));
    BIO_set_data(SSL_get_rbio(ssl), NULL);
    return count > 0 ? SSL_ERROR_SYSCALL : SSL_get_error(ssl, count);
}

bool qest_tls_encrypt(SSL *ssl, qest_buffer *plain, size_t most)
{
    size_t size = qest_buffer_size(plain) < most ? qest_buffer_size(plain) : most, taken = 0;
    if (size == 0)
        return true;
    ERR_clear_error();
    if (SSL_write_ex(ssl, plain->bytes + plain->start, size, &taken) != 1)
        return false;
    plain->start += taken;
    return true;
}

const char *qest_tls_cause(void)
{
    unsigned long code = ERR_get_error();
    ERR_clear_error();
    if (code == 0)
        return "out of memory";
    if (ERR_SYSTEM_ERROR(code))
        return strerror(ERR_GET_REASON(code));
    int library = ERR_GET_LIB(code), reason = ERR_GET_REASON(code);
    if (library == ERR_LIB_PEM || library == ERR_LIB_OSSL_DECODER || reason == ERR_R_INTERRUPTED_OR_CANCELLED)
        return "it is not a PEM file of that kind, or it has a passphrase";
    if ((library == ERR_LIB_X509 && reason == X509_R_KEY_VALUES_MISMATCH) ||
        (library == ERR_LIB_SSL && reason == SSL_R_NO_CERTIFICATE_ASSIGNED))
        return "it is not the certificate's key";
    const char *text = ERR_reason_error_string(code);
    return text ? text : "OpenSSL gives no reason";
}
