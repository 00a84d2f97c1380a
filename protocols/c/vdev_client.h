/* A C99 client for a vdev server. It allocates nothing, and one thread uses a client at a time.
 *
 * Every function returns 0 or a negative errno, and leaves a sentence in client->message.
 *   The bus:     -ENXIO address NACK, -EIO data NACK, -EAGAIN arbitration lost,
 *                -ETIMEDOUT stretched too long, -EBUSY bus stuck, -EPROTO bad block count.
 *   The request: -EINVAL, or -ENOENT for an unknown chip, pin, input or LED.
 *   The link:    -ECONNREFUSED, -EACCES wrong token, -ECONNRESET lost or silent. Then every
 *                call gives -ENOTCONN: nothing is sent twice, as it may have taken effect.
 *
 * Define VDEV_NO_SOCKETS to leave out vdev_connect and vdev_close, and with them all of POSIX.
 */
#ifndef VDEV_CLIENT_H
#define VDEV_CLIENT_H

#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

#define VDEV_MAX_MESSAGES 42
#define VDEV_MAX_MESSAGE_BYTES 8192
#define VDEV_MAX_BLOCK 32

/* Each returns how many bytes it moved, at least 1; or 0 or less if the link has failed. */
typedef struct vdev_transport {
    long (*send)(void *context, const void *data, size_t size);
    long (*receive)(void *context, void *data, size_t size);
    void *context;
} vdev_transport;

/* In a counted read the first byte says how many follow on top of `length`, so `data` needs room
 * for VDEV_MAX_BLOCK more. `length` is then updated. */
enum { VDEV_WRITE, VDEV_READ, VDEV_READ_COUNTED };

typedef struct vdev_message {
    uint8_t address;
    uint8_t kind;
    uint16_t length;
    void *data;
} vdev_message;

typedef struct vdev_led_state {
    double duty;
    double current_ma;
    int supplied;
} vdev_led_state;

enum { VDEV_LOW, VDEV_HIGH, VDEV_RELEASED };

typedef struct vdev_client {
    /* About the last failure. failed_byte is -1 when a transfer failed at an address. */
    char message[200];
    int failed_message;
    int failed_byte;

    /* Private. */
    vdev_transport transport;
    int socket;
    int linked;
    uint32_t id;
    uint32_t body_left;
    size_t out_used, in_used, in_taken;
    uint8_t out[256], in[256];
} vdev_client;

/* Begin over a transport of your own. `token` may be NULL. */
int vdev_start(vdev_client *client, vdev_transport transport, const char *token);

#ifndef VDEV_NO_SOCKETS
/* Begin over TCP. `address` is HOST:PORT or HOST:PORT/BOARD. NULL stands for VDEV_CONNECT or else
 * 127.0.0.1:5521, and as `token` for VDEV_TOKEN. Ten seconds of silence count as a lost link.
 * The client must not be moved in memory until it is closed. */
int vdev_connect(vdev_client *client, const char *address, const char *token);
void vdev_close(vdev_client *client);
#endif

/* Switch to a named board, which is made if need be, or to a private one for "". */
int vdev_open_board(vdev_client *client, const char *name);

int vdev_transfer(vdev_client *client, vdev_message *messages, size_t count);
int vdev_write(vdev_client *client, uint8_t address, const void *data, size_t size);
int vdev_read(vdev_client *client, uint8_t address, void *data, size_t size);
int vdev_write_read(vdev_client *client, uint8_t address, const void *out, size_t out_size,
                    void *in, size_t in_size);
int vdev_recover_bus(vdev_client *client);

/* `now_ns` receives the board's time afterwards, and may be NULL in vdev_advance. */
int vdev_advance(vdev_client *client, uint64_t duration_ns, uint64_t *now_ns);
int vdev_now(vdev_client *client, uint64_t *now_ns);

int vdev_peek(vdev_client *client, uint8_t address, uint8_t reg, uint8_t *value);
int vdev_led(vdev_client *client, uint8_t address, const char *name, vdev_led_state *state);
int vdev_pin(vdev_client *client, uint8_t address, const char *name, int *level);
int vdev_set_pin(vdev_client *client, uint8_t address, const char *name, int level);
int vdev_set_input(vdev_client *client, uint8_t address, const char *name, double value);
int vdev_violation_count(vdev_client *client, uint64_t *count);

#ifdef __cplusplus
}
#endif
#endif
