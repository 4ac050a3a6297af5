/* A V4L2 camera for OpenCV's real back end. Preloaded, it answers the ioctls on any file that begins with "camera".
 *
 * The words on that file's first line are its habits: `codec` (no camera at all), `grey` (it offers GREY), `fixed` (no
 * exposure control) and `empty` (every tenth MJPG buffer is). FILE.jpg is its MJPG picture. Buffers lie in the file.
 */
#define _GNU_SOURCE
#include <dlfcn.h>
#include <errno.h>
#include <linux/videodev2.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <time.h>
#include <unistd.h>

enum { SLOT = 1 << 21, MOST_BUFFERS = 8, PERIOD_NS = 33333333 };
typedef struct {
    ino_t file;
    unsigned width, height, format, queue[MOST_BUFFERS], queued, sequence;
    int exposure, automatic;
    long long due_ns;
} Camera;
static Camera cameras[8];

static long long now_ns(void) {
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return now.tv_sec * 1000000000LL + now.tv_nsec;
}

static unsigned draw(Camera *camera, int file, const char *habits, unsigned char *out) {
    if (camera->format == V4L2_PIX_FMT_MJPEG) {
        char link[64], path[4096] = "";
        snprintf(link, sizeof link, "/proc/self/fd/%d", file);
        FILE *picture = readlink(link, path, sizeof path - 5) > 0 ? fopen(strcat(path, ".jpg"), "rb") : NULL;
        size_t size = fread(out, 1, SLOT, picture);
        fclose(picture);
        out[25 + 9] = 1 + camera->sequence % 3; /* a quantiser: no two frames in a row are alike */
        return strstr(habits, "empty") && camera->sequence % 10 == 9 ? 0 : size;
    }
    unsigned depth = camera->format == V4L2_PIX_FMT_GREY ? 1 : 2, size = camera->width * camera->height * depth;
    for (unsigned at = 0; at < size; at++) {
        unsigned level = 16 + (at / depth % camera->width) * camera->exposure / 2000 + (at + camera->sequence) % 3;
        out[at] = at % depth ? 128 : level > 255 ? 255 : level;
    }
    return size;
}

static int deliver(Camera *camera, int file, const char *habits, struct v4l2_buffer *buffer) {
    if (!camera->queued) return EINVAL;
    long long now = now_ns();
    camera->due_ns = (camera->due_ns + 2 * PERIOD_NS > now ? camera->due_ns : now / PERIOD_NS * PERIOD_NS) + PERIOD_NS;
    long long wait_ns = camera->due_ns - now + rand() % 8000000; /* the link's jitter, which the stamps are free of */
    if (wait_ns > 0) usleep(wait_ns / 1000);
    unsigned char *pixels = malloc(SLOT);
    buffer->index = camera->queue[0], buffer->length = SLOT, buffer->sequence = ++camera->sequence;
    memmove(camera->queue, camera->queue + 1, --camera->queued * sizeof(unsigned));
    buffer->bytesused = draw(camera, file, habits, pixels);
    buffer->timestamp = (struct timeval){camera->due_ns / 1000000000, camera->due_ns % 1000000000 / 1000};
    int failed = pwrite(file, pixels, buffer->bytesused, SLOT * (buffer->index + 1)) < 0;
    return free(pixels), failed ? EIO : 0;
}

static int answer(Camera *camera, int file, const char *habits, unsigned request, void *data) {
    unsigned formats[] = {V4L2_PIX_FMT_YUYV, V4L2_PIX_FMT_MJPEG, V4L2_PIX_FMT_GREY}, count = strstr(habits, "grey") ? 3 : 2;
    struct v4l2_pix_format *pixels = &((struct v4l2_format *)data)->fmt.pix;
    struct v4l2_buffer *buffer = data;
    struct v4l2_control *control = data;
    int *value = request != VIDIOC_QUERYCTRL && request != VIDIOC_G_CTRL && request != VIDIOC_S_CTRL ? NULL
                 : strstr(habits, "fixed")                                                          ? NULL
                 : control->id == V4L2_CID_EXPOSURE_ABSOLUTE                                        ? &camera->exposure
                 : control->id == V4L2_CID_EXPOSURE_AUTO                                            ? &camera->automatic
                                                                                                    : NULL;
    switch (request) {
    case VIDIOC_QUERYCAP:
        *(struct v4l2_capability *)data = (struct v4l2_capability){
            .driver = "standin", .card = "Stand-in", .capabilities = V4L2_CAP_STREAMING | (strstr(habits, "codec") ? V4L2_CAP_VIDEO_M2M : V4L2_CAP_VIDEO_CAPTURE)};
        return 0;
    case VIDIOC_ENUM_FMT: {
        struct v4l2_fmtdesc *format = data;
        return format->index < count ? (format->pixelformat = formats[format->index], 0) : EINVAL;
    }
    case VIDIOC_S_FMT:
        camera->format = formats[0];
        for (unsigned index = 0; index < count; index++)
            if (formats[index] == pixels->pixelformat) camera->format = formats[index];
        camera->width = pixels->width > 640 ? 800 : 640, camera->height = camera->width * 3 / 4;
        /* falls through */
    case VIDIOC_G_FMT:
        pixels->width = camera->width, pixels->height = camera->height, pixels->pixelformat = camera->format;
        pixels->bytesperline = camera->width * (camera->format == V4L2_PIX_FMT_GREY ? 1 : 2);
        pixels->sizeimage = pixels->bytesperline * camera->height;
        return 0;
    case VIDIOC_G_PARM: case VIDIOC_S_PARM:
        return ((struct v4l2_streamparm *)data)->parm.capture.timeperframe = (struct v4l2_fract){1, 30}, 0;
    case VIDIOC_REQBUFS: return camera->queued = 0, ftruncate(file, SLOT * (MOST_BUFFERS + 1)) ? EIO : 0;
    case VIDIOC_QUERYBUF: return buffer->length = SLOT, buffer->m.offset = SLOT * (buffer->index + 1), 0;
    case VIDIOC_QBUF: return camera->queue[camera->queued++ % MOST_BUFFERS] = buffer->index, 0;
    case VIDIOC_DQBUF: return deliver(camera, file, habits, buffer);
    case VIDIOC_STREAMON: case VIDIOC_STREAMOFF: return 0;
    case VIDIOC_QUERYCTRL: {
        struct v4l2_queryctrl *range = data;
        return value ? (range->minimum = 1, range->maximum = 5000, 0) : EINVAL;
    }
    case VIDIOC_G_CTRL: return value ? (control->value = *value, 0) : EINVAL;
    case VIDIOC_S_CTRL:
        if (value == &camera->exposure && camera->automatic != V4L2_EXPOSURE_MANUAL) return EACCES;
        return value ? (*value = control->value, 0) : EINVAL;
    default: return ENOTTY;
    }
}

int ioctl(int file, unsigned long request, ...) {
    va_list rest;
    va_start(rest, request);
    void *data = va_arg(rest, void *);
    va_end(rest);
    char habits[64] = "";
    struct stat status;
    if ((request >> 8 & 0xff) != 'V' || pread(file, habits, sizeof habits - 1, 0) < 6 || strncmp(habits, "camera", 6) || fstat(file, &status))
        return ((int (*)(int, unsigned long, ...))dlsym(RTLD_NEXT, "ioctl"))(file, request, data);
    Camera *camera = cameras;
    while (camera->file && camera->file != status.st_ino) camera++;
    if (!camera->file) *camera = (Camera){status.st_ino, 800, 600, V4L2_PIX_FMT_YUYV, .exposure = 50, .automatic = 3};
    return (errno = answer(camera, file, habits, request, data)) ? -1 : 0;
}
