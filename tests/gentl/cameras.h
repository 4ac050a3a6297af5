#include <stddef.h>
#include <stdint.h>

/* Each feature is a 64-bit register at 8 times its index. nodes.py reads this list to describe them in XML. */
enum {
    WIDTH, HEIGHT, PIXEL_FORMAT, EXPOSURE_US, GAIN_DB, FPS, START, STOP,
    TRIGGER_MODE, TRIGGER_SOURCE, TRIGGER_SOFTWARE, LINE_SELECTOR, LINE_SOURCE, LATCH, LATCHED, PTP,
    LIGHT_PERCENT, DRIFT_PPM, OFFSET_MS, TRANSFER_US, LOSE_EVERY, DAMAGE_EVERY, PADDING, FRAME_ID, TICKS_ONLY,
    NODE_COUNT
};
enum { SOFTWARE, LINE };
enum { UNUSED, HELD, QUEUED, FILLED };
enum { MOST_BUFFERS = 64 };

typedef struct {
    int state, incomplete;
    uint8_t *data;
    size_t size;
    void *user;
    int64_t id, stamp_ns, ready_ns;
} Buffer;

typedef struct {
    const char *serial, *model;
    char device, port, stream, event; /* the addresses of these serve as handles */
    int open, dead, acquiring, streaming;
    int64_t node[NODE_COUNT], due_ns, triggers;
    uint16_t *footage;
    size_t footage_pixels;
    Buffer buffers[MOST_BUFFERS];
} Camera;

extern Camera cameras[2];

int is_unplugged(Camera *camera);
int is_dead(Camera *camera); /* unplugged at any time since it was opened */
void power_up(Camera *camera);
void write_node(Camera *camera, int index, int64_t value);
size_t payload_size(Camera *camera);
Buffer *next_ready(Camera *camera);
