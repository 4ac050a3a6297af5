/* Two simulated cameras, serials "001" (mono) and "002" (colour), behind the GenTL producer in producer.c.
 *
 * A camera plays FOLDER/mono.raw or color.raw in a loop, where FOLDER is $DUOLUX_TEST_FOOTAGE: frames of
 * Width x Height 16-bit light. Without the file it shows a ramp. Exposure and gain scale the pixels; 10 ms at
 * 0 dB leaves them as they are. While FOLDER/unplug-SERIAL exists, that camera is unplugged.
 *
 * There is no thread: frames that have fallen due are made whenever the consumer calls in.
 */
#include "cameras.h"

#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>
#include <unistd.h>

Camera cameras[2] = {{.serial = "001", .model = "Test Mono"}, {.serial = "002", .model = "Test Colour"}};

static int64_t now_ns(void) {
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return now.tv_sec * 1000000000LL + now.tv_nsec;
}

static const char *footage_path(const char *prefix, const char *name) {
    static char path[4096];
    const char *folder = getenv("DUOLUX_TEST_FOOTAGE");
    snprintf(path, sizeof path, "%s/%s%s", folder ? folder : "/nonexistent", prefix, name);
    return path;
}

int is_unplugged(Camera *camera) { return access(footage_path("unplug-", camera->serial), F_OK) == 0; }

int is_dead(Camera *camera) { return camera->dead |= is_unplugged(camera); }

void power_up(Camera *camera) {
    *camera = (Camera){.serial = camera->serial, .model = camera->model, .open = 1};
    int64_t *node = camera->node;
    node[WIDTH] = 640, node[HEIGHT] = 480, node[PIXEL_FORMAT] = camera == cameras ? 0x01080001 : 0x01080009;
    node[EXPOSURE_US] = 10000, node[FPS] = 30, node[LIGHT_PERCENT] = 100, node[FRAME_ID] = 1;
    node[TRIGGER_MODE] = 1, node[TRIGGER_SOURCE] = LINE; /* as another program may have left it */
}

/* A PFNC code holds the bits a pixel takes; the bits that count are in this list. */
static int depth(int64_t format) {
    switch (format & 0xffff) {
    case 0x03: case 0x04: case 0x46: return 10;
    case 0x05: case 0x06: case 0x47: case 0x11: case 0x59: return 12;
    case 0x104: return 14;
    default: return format >> 16 & 0xff;
    }
}

static size_t row_bytes(Camera *camera) {
    return (camera->node[WIDTH] * (camera->node[PIXEL_FORMAT] >> 16 & 0xff) + 7) / 8 + camera->node[PADDING];
}

size_t payload_size(Camera *camera) { return row_bytes(camera) * camera->node[HEIGHT] + 64; }

static void draw(Camera *camera, int64_t number, uint8_t *out) {
    int64_t *node = camera->node, format = node[PIXEL_FORMAT];
    int width = node[WIDTH], bits = depth(format), stored = format >> 16 & 0xff;
    int is_gige_packed = (format & 0xffff) == 0x04 || (format & 0xffff) == 0x06;
    uint64_t scale = 65536 * (node[EXPOSURE_US] / 1e4 * pow(10, node[GAIN_DB] / 20.0) * node[LIGHT_PERCENT] / 100);
    size_t pixels = (size_t)width * node[HEIGHT], frames = camera->footage_pixels / pixels;
    const uint16_t *light = frames ? camera->footage + number % frames * pixels : NULL;
    for (int y = 0; y < node[HEIGHT]; y++) {
        uint8_t *byte = out + y * row_bytes(camera);
        uint64_t pending = 0;
        for (int x = 0, pending_bits = 0; x < width; x++) {
            uint64_t value = (light ? light[y * width + x] : (x + y + number) * 97 % 30000) * scale >> 16;
            value = (value > 65535 ? 65535 : value) >> (16 - bits);
            if (is_gige_packed) { /* high bits in the outer bytes, low bits in the middle one */
                uint64_t high = value >> (bits - 8), low = value & ((1 << (bits - 8)) - 1);
                value = x % 2 ? low | high << 4 : high | low << 8;
            }
            pending |= value << pending_bits;
            for (pending_bits += stored; pending_bits >= 8; pending_bits -= 8, pending >>= 8) *byte++ = pending;
        }
    }
}

static int64_t camera_time(Camera *camera, int64_t host_ns) {
    return host_ns + host_ns / 1000000 * camera->node[DRIFT_PPM] + camera->node[OFFSET_MS] * 1000000;
}

static void expose(Camera *camera, int64_t start_ns, int64_t number) {
    int64_t *node = camera->node, id = node[FRAME_ID];
    node[FRAME_ID] = id == 65535 ? 1 : id + 1;
    if (!camera->streaming || (node[LOSE_EVERY] && id % node[LOSE_EVERY] == 0)) return;
    for (Buffer *buffer = camera->buffers; buffer < camera->buffers + MOST_BUFFERS; buffer++) {
        if (buffer->state != QUEUED) continue;
        draw(camera, number, buffer->data);
        buffer->state = FILLED, buffer->id = id, buffer->stamp_ns = camera_time(camera, start_ns);
        buffer->ready_ns = start_ns + (node[EXPOSURE_US] + node[TRANSFER_US]) * 1000;
        buffer->incomplete = node[DAMAGE_EVERY] && id % node[DAMAGE_EVERY] == 0;
        return;
    }
}

static int follows_line(Camera *camera) {
    return camera->acquiring && camera->node[TRIGGER_MODE] && camera->node[TRIGGER_SOURCE] == LINE;
}

/* A free-running camera whose output line carries its exposures also fires the other one. */
static void catch_up(Camera *camera) {
    Camera *other = cameras + (camera == cameras);
    if (!camera->acquiring || camera->dead || camera->node[TRIGGER_MODE]) return;
    int64_t period_ns = 1000000000 / camera->node[FPS];
    for (; camera->due_ns <= now_ns(); camera->due_ns += period_ns) {
        expose(camera, camera->due_ns, camera->due_ns / period_ns);
        if (camera->node[LINE_SOURCE] && follows_line(other)) expose(other, camera->due_ns, camera->due_ns / period_ns);
    }
}

Buffer *next_ready(Camera *camera) {
    if (is_dead(camera)) return NULL;
    catch_up(cameras), catch_up(cameras + 1);
    Buffer *first = NULL;
    for (Buffer *buffer = camera->buffers; buffer < camera->buffers + MOST_BUFFERS; buffer++)
        if (buffer->state == FILLED && (!first || buffer->ready_ns < first->ready_ns)) first = buffer;
    return first && first->ready_ns <= now_ns() ? first : NULL;
}

static void load_footage(Camera *camera) {
    FILE *file = fopen(footage_path(camera == cameras ? "mono" : "color", ".raw"), "rb");
    if (!file) return;
    fseek(file, 0, SEEK_END);
    size_t size = ftell(file);
    rewind(file);
    camera->footage = realloc(camera->footage, size);
    camera->footage_pixels = fread(camera->footage, 2, size / 2, file);
    fclose(file);
}

void write_node(Camera *camera, int index, int64_t value) {
    int64_t *node = camera->node;
    switch (index) {
    case START:
        load_footage(camera);
        camera->acquiring = 1, camera->due_ns = (now_ns() / (1000000000 / node[FPS]) + 1) * (1000000000 / node[FPS]);
        break;
    case STOP: camera->acquiring = 0; break;
    case TRIGGER_SOFTWARE:
        if (camera->acquiring && node[TRIGGER_MODE] && node[TRIGGER_SOURCE] == SOFTWARE)
            expose(camera, now_ns(), camera->triggers++);
        break;
    case LATCH: node[LATCHED] = camera_time(camera, now_ns()); break;
    case EXPOSURE_US: node[index] = value / 10 * 10; break; /* a sensor counts in rows */
    default: node[index] = value;
    }
}
