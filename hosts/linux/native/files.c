/* The files that stand in for flash. */
#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <string.h>
#include <sys/file.h>
#include <sys/mman.h>
#include <unistd.h>

#include "boot.h"

#define LOCK_TRIES 100
#define LOCK_PAUSE_US 50000

Files files;

static int directory = -1;

static int open_file(const char *name) {
  int fd = options.data_dir ? openat(directory, name, O_RDWR | O_CREAT | O_CLOEXEC, 0600) : memfd_create(name, MFD_CLOEXEC);
  if (fd < 0) fail("cannot open %s in %s: %s", name, options.data_dir ? options.data_dir : "memory", strerror(errno));
  return fd;
}

static void open_directory(void) {
  directory = open(options.data_dir, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
  if (directory < 0) fail("cannot open %s: %s", options.data_dir, strerror(errno));
  /* A bridge that has just been killed may hold the lock a moment longer. */
  for (int tries = 1; flock(directory, LOCK_EX | LOCK_NB) < 0 && errno == EWOULDBLOCK; tries++) {
    if (tries == LOCK_TRIES) fail("%s is in use by another bridge", options.data_dir);
    usleep(LOCK_PAUSE_US);
  }
}

void files_open(void) {
  /* In the order of RECORDS in storage.ts. */
  static const char *const RECORDS[AREA_COUNT / 2] = {"config", "credentials", "update", "state"};
  if (options.data_dir) open_directory();
  for (int area = 0; area < AREA_COUNT; area++) {
    char name[32];
    snprintf(name, sizeof name, "%s.%d", RECORDS[area / 2], area % 2);
    files.areas[area] = open_file(name);
  }
  files.slots[0] = open_file("slot.0");
  files.slots[1] = open_file("slot.1");
  files.boot_record = open_file("boot-record");
  files.log = open_file("retained-log");
  if (options.data_dir) fsync(directory);
}

bool write_at(int fd, off_t position, const void *bytes, size_t length) {
  for (size_t done = 0; done < length;) {
    ssize_t count = pwrite(fd, (const char *)bytes + done, length - done, position + done);
    if (count < 0 && errno != EINTR) return false;
    if (count > 0) done += count;
  }
  return true;
}

bool read_at(int fd, off_t position, void *bytes, size_t length) {
  size_t done = 0;
  while (done < length) {
    ssize_t count = pread(fd, (char *)bytes + done, length - done, position + done);
    if (count == 0) break;
    if (count < 0 && errno != EINTR) return false;
    if (count > 0) done += count;
  }
  memset((char *)bytes + done, 0xff, length - done);
  return true;
}
