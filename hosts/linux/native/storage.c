/* Storage areas that behave like NOR flash: erasing sets bits, and writing only clears them. */
#include <errno.h>

#include "boot.h"
#include "engine.h"

#define SECTOR_BYTES 4096
#define AREA_BYTES_MAX (2 << 20)

static uint8_t contents[AREA_BYTES_MAX];

/* The first arguments of each function are the area's number, its size and a position. */
static int file_argument(void) { return files.areas[integer_argument(0, 0, AREA_COUNT - 1)]; }

static int position_argument(size_t length) {
  return integer_argument(2, 0, integer_argument(1, 0, AREA_BYTES_MAX) - (int)length);
}

static void check(bool succeeded) {
  if (!succeeded) mxUnknownError("storage failed: %s", strerror(errno));
}

/* Writes `contents` from `position` to `end`, and erased bytes from the file's end up to `position`. */
static void store(int fd, int position, int end) {
  off_t file_end = lseek(fd, 0, SEEK_END);
  check(file_end >= 0);
  int start = file_end < position ? file_end : position;
  memset(contents + start, 0xff, position - start);
  check(write_at(fd, start, contents + start, end - start) && fdatasync(fd) == 0);
}

static void js_read_area(txMachine *the) {
  Span bytes = bytes_argument(3, true);
  check(read_at(file_argument(), position_argument(bytes.length), bytes.data, bytes.length));
}

static void js_write_area(txMachine *the) {
  Span bytes = bytes_argument(3, false);
  int fd = file_argument(), position = position_argument(bytes.length);
  check(read_at(fd, position, contents + position, bytes.length));
  for (size_t at = 0; at < bytes.length; at++) contents[position + at] &= bytes.data[at];
  store(fd, position, position + bytes.length);
}

static void js_erase_area(txMachine *the) {
  int length = integer_argument(3, 0, AREA_BYTES_MAX), position = position_argument(length);
  if (position % SECTOR_BYTES || length % SECTOR_BYTES) mxRangeError("only whole sectors can be erased");
  memset(contents + position, 0xff, length);
  store(file_argument(), position, position + length);
}

void install_storage(void) {
  add_methods((Method[]){{"readArea", js_read_area}, {"writeArea", js_write_area}, {"eraseArea", js_erase_area}, {0}});
}
