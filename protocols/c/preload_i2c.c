/* What Linux's i2c-dev does with each call, as its documentation and its errnos have it. */
#include "preload.h"

#include <limits.h>
#include <linux/i2c-dev.h>
#include <linux/i2c.h>
#include <string.h>

#define FUNCTIONALITY                                                         \
    (I2C_FUNC_I2C | I2C_FUNC_SMBUS_EMUL | I2C_FUNC_SMBUS_READ_BLOCK_DATA | \
     I2C_FUNC_SMBUS_BLOCK_PROC_CALL)

static unsigned long retries;

static vdev_message message(unsigned address, int kind, const void *data, size_t length)
{
    return (vdev_message){(uint8_t)address, (uint8_t)kind, (uint16_t)length, (void *)data};
}

static int carry(vdev_message *messages, size_t count)
{
    vdev_client *client = link_acquire();
    int status = -ECONNREFUSED;
    for (unsigned long tried = 0; client; tried++) {
        status = vdev_transfer(client, messages, count);
        if (status != -EAGAIN || tried >= retries)
            break;
    }
    clock_note_progress();
    return link_release(status);
}

/* No chip answers a ten-bit address. */
static int carry_for(const device *state, vdev_message *messages, size_t count)
{
    return state->ten_bit || state->address > 0x7F ? -ENXIO : carry(messages, count);
}

static long plain(const device *state, int kind, const void *data, size_t size)
{
    size = size < VDEV_MAX_MESSAGE_BYTES ? size : VDEV_MAX_MESSAGE_BYTES;
    vdev_message only = message(state->address, kind, data, size);
    int status = size && !data ? -EFAULT : carry_for(state, &only, 1);
    return status ? status : (long)size;
}

long device_read(const device *state, void *data, size_t size)
{
    return state->readable ? plain(state, VDEV_READ, data, size) : -EBADF;
}

long device_write(const device *state, const void *data, size_t size)
{
    return state->writable ? plain(state, VDEV_WRITE, data, size) : -EBADF;
}

static long combined(const struct i2c_rdwr_ioctl_data *request)
{
    vdev_message messages[VDEV_MAX_MESSAGES];
    size_t reachable = 0;
    if (!request->msgs || !request->nmsgs || request->nmsgs > VDEV_MAX_MESSAGES)
        return -EINVAL;
    for (size_t index = 0; index < request->nmsgs; index++) {
        const struct i2c_msg *given = request->msgs + index;
        int reads = given->flags & I2C_M_RD;
        if (given->len > VDEV_MAX_MESSAGE_BYTES)
            return -EINVAL;
        if (given->len && !given->buf)
            return -EFAULT;
        messages[index] = message(given->addr, reads ? VDEV_READ : VDEV_WRITE, given->buf, given->len);
        if (given->flags & I2C_M_RECV_LEN) {
            if (!reads || !given->len || !given->buf[0] || given->len < given->buf[0] + VDEV_MAX_BLOCK)
                return -EINVAL;
            messages[index] = message(given->addr, VDEV_READ_COUNTED, given->buf, given->buf[0]);
        }
        reachable += reachable == index && given->addr <= 0x7F && !(given->flags & I2C_M_TEN);
    }
    int status = reachable ? carry(messages, reachable) : 0;
    return status ? status : reachable < request->nmsgs ? -ENXIO : (long)reachable;
}

/* SMBus's CRC-8 over every byte on the wire, but for the last `omitted`. */
static uint8_t error_code(const vdev_message *messages, size_t count, int omitted)
{
    unsigned crc = 0;
    for (const vdev_message *each = messages; each < messages + count; each++) {
        int length = each->length - (each == messages + count - 1 ? omitted : 0);
        for (int index = -1; index < length; index++) {
            crc ^= index < 0 ? (unsigned)(each->address << 1 | (each->kind != VDEV_WRITE))
                             : ((const uint8_t *)each->data)[index];
            for (int bit = 0; bit < 8; bit++)
                crc = (crc << 1 ^ (crc & 0x80 ? 0x07 : 0)) & 0xFF;
        }
    }
    return (uint8_t)crc;
}

static long smbus(const device *state, const struct i2c_smbus_ioctl_data *request)
{
    unsigned size = request->size;
    int reading = request->read_write == I2C_SMBUS_READ;
    if (size > I2C_SMBUS_I2C_BLOCK_DATA || request->read_write > I2C_SMBUS_READ)
        return -EINVAL;
    if (size == I2C_SMBUS_QUICK) {
        vdev_message only = message(state->address, reading ? VDEV_READ : VDEV_WRITE, NULL, 0);
        return carry_for(state, &only, 1);
    }
    /* Python's ioctl may hand over a union that is not aligned, so it is used as bytes. */
    uint8_t *data = (uint8_t *)request->data;
    if (!data && (reading || size != I2C_SMBUS_BYTE))
        return -EINVAL;

    int call = size == I2C_SMBUS_PROC_CALL || size == I2C_SMBUS_BLOCK_PROC_CALL;
    int word = size == I2C_SMBUS_WORD_DATA || size == I2C_SMBUS_PROC_CALL;
    int counted = size == I2C_SMBUS_BLOCK_DATA || size == I2C_SMBUS_BLOCK_PROC_CALL;
    int i2c_block = size == I2C_SMBUS_I2C_BLOCK_DATA || size == I2C_SMBUS_I2C_BLOCK_BROKEN;
    int sends = call || !reading, receives = call || reading, pec = state->pec && !i2c_block;
    size_t length = word ? 2 : 1;
    if (i2c_block || (counted && sends)) {
        length = size == I2C_SMBUS_I2C_BLOCK_BROKEN && reading ? VDEV_MAX_BLOCK : data[0];
        if (!length || length > VDEV_MAX_BLOCK)
            return -EINVAL;
    }

    uint8_t out[VDEV_MAX_BLOCK + 3] = {request->command}, in[VDEV_MAX_BLOCK + 2] = {0};
    size_t sent = sends && size != I2C_SMBUS_BYTE ? length + (size_t)counted : 0, count = 0;
    uint16_t value;
    if (sent && word) {
        memcpy(&value, data, sizeof value);
        out[1] = (uint8_t)value;
        out[2] = (uint8_t)(value >> 8);
    } else if (sent) {
        memcpy(out + 1, data + i2c_block, sent);
    }
    vdev_message messages[2];
    if (sends || size != I2C_SMBUS_BYTE)
        messages[count++] = message(state->address, VDEV_WRITE, out, 1 + sent);
    if (receives) {
        messages[count++] = message(state->address, counted ? VDEV_READ_COUNTED : VDEV_READ, in,
                                    (counted ? 1 : length) + (size_t)pec);
    } else if (pec) {
        out[1 + sent] = error_code(messages, 1, 0);
        messages[0].length++;
    }

    int status = carry_for(state, messages, count);
    if (status || !receives)
        return status;
    size_t received = messages[count - 1].length - (size_t)pec;
    if (pec && in[received] != error_code(messages, count, 1))
        return -EBADMSG;
    value = (uint16_t)(in[0] | in[1] << 8);
    memcpy(data + i2c_block, word ? (void *)&value : in, received);
    if (i2c_block)
        data[0] = (uint8_t)received;
    return 0;
}

long device_ioctl(device *state, unsigned long request, void *argument)
{
    unsigned long number = (unsigned long)argument, functionality = FUNCTIONALITY;
    struct i2c_rdwr_ioctl_data transfer;
    struct i2c_smbus_ioctl_data transaction;
    switch ((unsigned)request) {
    case I2C_SLAVE:
    case I2C_SLAVE_FORCE:
        if (number > (state->ten_bit ? 0x3FFu : 0x7Fu))
            return -EINVAL;
        state->address = (unsigned)number;
        return 0;
    case I2C_TENBIT:
        state->ten_bit = number != 0;
        return 0;
    case I2C_PEC:
        state->pec = number != 0;
        return 0;
    case I2C_RETRIES:
        if (number > INT_MAX)
            return -EINVAL;
        retries = number;
        return 0;
    case I2C_TIMEOUT:
        return number > INT_MAX / 10 ? -EINVAL : 0;
    case I2C_FUNCS:
        return argument ? (memcpy(argument, &functionality, sizeof functionality), 0) : -EFAULT;
    case I2C_RDWR:
        return argument ? combined(memcpy(&transfer, argument, sizeof transfer)) : -EFAULT;
    case I2C_SMBUS:
        return argument ? smbus(state, memcpy(&transaction, argument, sizeof transaction)) : -EFAULT;
    default:
        return -ENOTTY;
    }
}
