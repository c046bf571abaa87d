/* Like the board's RTC memory: the last log lines, in a mapped file that any kill leaves, and the watchdog's pulse. */
#include <errno.h>
#include <fcntl.h>
#include <stdatomic.h>
#include <string.h>
#include <sys/mman.h>

#include "boot.h"

#define LINE_BYTES_MAX 1024
/* Firmware on trial has this many watchdog periods to finish starting. */
#define START_PERIODS 3

typedef struct {
  /* Bytes ever written. It is raised after a line is in place, so a line is there whole or not at all. */
  atomic_uint written;
  char ring[LOG_BYTES * 2];
} Log;

typedef struct {
  atomic_uint turn_edges; /* Odd while a turn runs. */
  atomic_bool has_started;
} Pulse;

static Log *kept;
static Pulse *pulse;
static unsigned seen_edges;
static int64_t stuck_ms, starting_ms;

void retained_open(void) {
  /* Blocks are reserved now, because a store to a mapped file on a full disk is fatal. */
  int error = posix_fallocate(files.log, 0, sizeof(Log));
  if (error) fail("cannot make room for the log: %s", strerror(error));
  kept = mmap(NULL, sizeof(Log), PROT_READ | PROT_WRITE, MAP_SHARED, files.log, 0);
  pulse = mmap(NULL, sizeof(Pulse), PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
  if (kept == MAP_FAILED || pulse == MAP_FAILED) fail("cannot map the log: %s", strerror(errno));
}

void retained_begin_run(void) {
  unsigned end = kept->written, at = 0;
  if (end > LOG_BYTES)
    for (at = end - LOG_BYTES; at != end && kept->ring[(at - 1) % sizeof kept->ring] != '\n';) at++;
  boot.previous_log_length = 0;
  for (; at != end; at++) boot.previous_log[boot.previous_log_length++] = kept->ring[at % sizeof kept->ring];
  kept->written = 0;
  pulse->turn_edges = seen_edges = stuck_ms = starting_ms = 0;
  pulse->has_started = false;
}

void retained_log_add(const char *line, size_t length) {
  unsigned at = kept->written;
  for (size_t index = 0; index < length && index < LINE_BYTES_MAX; index++)
    kept->ring[at++ % sizeof kept->ring] = line[index];
  kept->ring[at++ % sizeof kept->ring] = '\n';
  kept->written = at;
}

void watchdog_turn_began(void) { pulse->turn_edges++; }
void watchdog_turn_ended(void) { pulse->turn_edges++; }
void watchdog_note_started(void) { pulse->has_started = true; }

bool watchdog_has_expired(int elapsed_ms) {
  unsigned edges = pulse->turn_edges;
  stuck_ms = edges == seen_edges && edges % 2 == 1 ? stuck_ms + elapsed_ms : 0;
  seen_edges = edges;
  /* Firmware that waits for ever before it has set its own deadline would else stay on trial for ever. */
  starting_ms = boot.record.state == ON_TRIAL && !pulse->has_started ? starting_ms + elapsed_ms : 0;
  return stuck_ms >= options.watchdog_ms || starting_ms >= (int64_t)START_PERIODS * options.watchdog_ms;
}
